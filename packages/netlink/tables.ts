import { SteadyMap } from "@netrole/core/internal";
import { decodeAddress, type InterfaceAddress } from "./address.ts";
import { decodeLink, type Link } from "./link.ts";
import { Flag, type Message, Type } from "./message.ts";
import { decodeNeighbour, type Neighbour } from "./neighbour.ts";
import { decodeRoute, type Route } from "./route.ts";
import { RouteIndex } from "./route_index.ts";

/** What happened to an entry. */
export type Action = "added" | "changed" | "removed";

/** A change to one of the kernel's tables. */
export type NetlinkEvent =
  | { readonly type: "link"; readonly action: Action; readonly link: Link }
  | { readonly type: "address"; readonly action: Action; readonly address: InterfaceAddress }
  | { readonly type: "route"; readonly action: Action; readonly route: Route }
  | { readonly type: "neighbour"; readonly action: Action; readonly neighbour: Neighbour };

/** A dump of every table. */
export interface Snapshot {
  readonly links: Link[];
  readonly addresses: InterfaceAddress[];
  readonly routes: Route[];
  readonly neighbours: Neighbour[];
}

/** Entries by identity, which tells of every real difference and of nothing else. */
class Entries<Item extends object> {
  readonly items = new SteadyMap<string, Item>();
  readonly #identify: (item: Item) => string;
  readonly #tell: (action: Action, item: Item, before?: Item) => void;

  constructor(
    identify: (item: Item) => string,
    tell: (action: Action, item: Item, before?: Item) => void,
  ) {
    this.#identify = identify;
    this.#tell = tell;
  }

  find(item: Item): Item | undefined {
    return this.items.get(this.#identify(item));
  }

  put(item: Item, key = this.#identify(item)): void {
    const before = this.items.get(key);
    if (before && JSON.stringify(before) === JSON.stringify(item)) return;
    this.items.set(key, Object.freeze(item));
    this.#tell(before ? "changed" : "added", item, before);
  }

  remove(item: Item, key = this.#identify(item)): void {
    const before = this.items.get(key);
    if (this.items.delete(key)) this.#tell("removed", before!, before);
  }

  replace(items: readonly Item[]): void {
    const fresh = new Map(items.map((item) => [this.#identify(item), item]));
    for (const [key, item] of this.items) if (!fresh.has(key)) this.remove(item, key);
    for (const [key, item] of fresh) this.put(item, key);
  }
}

/** A copy of the kernel's tables, kept by dumps and events. */
export class Tables {
  readonly links: Entries<Link>;
  readonly addresses: Entries<InterfaceAddress>;
  readonly routes: Entries<Route>;
  readonly neighbours: Entries<Neighbour>;
  readonly index = new RouteIndex();
  /** The names of the links that carry one IP version inside the other. */
  readonly tunnels = new Set<string>();

  /** `emit` is called in the middle of an update, so it must not look at the tables. */
  constructor(emit: (event: NetlinkEvent) => void) {
    this.links = new Entries(
      ({ index }) => String(index),
      (action, link, before) => {
        if (before) this.tunnels.delete(before.name);
        if (action !== "removed" && /^(?:sit|ip6tnl)$/.test(link.kind ?? "")) {
          this.tunnels.add(link.name);
        }
        emit({ type: "link", action, link });
      },
    );
    this.addresses = new Entries(
      ({ index, address, prefix, peer, family }) =>
        `${index} ${address} ${family === 4 ? `${prefix} ${peer}` : ""}`,
      (action, address) => emit({ type: "address", action, address }),
    );
    this.routes = new Entries(routeIdentity, (action, route, before) => {
      if (before) this.index.remove(before);
      if (action !== "removed") this.index.add(route);
      emit({ type: "route", action, route });
    });
    this.neighbours = new Entries(
      ({ index, address }) => `${index} ${address}`,
      (action, neighbour) => emit({ type: "neighbour", action, neighbour }),
    );
  }

  load({ links, addresses, routes, neighbours }: Snapshot): void {
    this.links.replace(links);
    this.addresses.replace(addresses);
    this.routes.replace(routes);
    this.neighbours.replace(neighbours);
  }

  /** Applies an event. Returns false if only a fresh dump can tell all that has changed. */
  apply({ type, flags, body }: Message): boolean {
    switch (type) {
      case Type.NEWLINK:
      case Type.DELLINK:
        return this.#applyLink(decodeLink(body), type === Type.NEWLINK);
      case Type.NEWADDR:
      case Type.DELADDR: {
        const address = decodeAddress(body, this.#nameOf);
        if (address) this.addresses[type === Type.NEWADDR ? "put" : "remove"](address);
        // The routes that stood on an address go, or lose their source, with no event of their own.
        return !address || type === Type.NEWADDR;
      }
      case Type.NEWROUTE:
      case Type.DELROUTE:
        return this.#applyRoute(decodeRoute(body, this.#nameOf), type === Type.NEWROUTE, flags);
      case Type.NEWNEIGH:
      case Type.DELNEIGH: {
        const neighbour = decodeNeighbour(body, this.#nameOf);
        if (neighbour) this.neighbours[type === Type.NEWNEIGH ? "put" : "remove"](neighbour);
        return true;
      }
      default:
        // So do the routes that use a next-hop object.
        return type !== Type.DELNEXTHOP;
    }
  }

  #applyLink(link: Link | undefined, present: boolean): boolean {
    if (!link) return true;
    const before = this.links.find(link);
    this.links[present ? "put" : "remove"](link);
    // And so do the IPv4 routes of a link that goes down. A new name is in every other table too.
    return present && (!before || (link.up && link.name === before.name));
  }

  #applyRoute(route: Route | undefined, present: boolean, flags: number): boolean {
    if (!route) return true;
    if (this.routes.find(route)) {
      this.routes[present ? "put" : "remove"](route);
      return true;
    }
    const rivals = this.index.rivals(route);
    // An event does not say which of several routes was replaced, and IPv6 tells of a multipath
    // route one hop at a time.
    if (!present) return rivals.length === 0;
    if (rivals.length === 1 && flags & Flag.REPLACE) this.routes.remove(rivals.pop()!);
    if (rivals.length === 0) this.routes.put(route);
    return rivals.length === 0;
  }

  readonly #nameOf = (index: number): string =>
    this.links.items.get(String(index))?.name ?? `if${index}`;
}

function routeIdentity(route: Route): string {
  const { table, destination, from, typeOfService, metric, type, nextHops } = route;
  const ways = nextHops.length > 0 ? nextHops : [route];
  const hops = ways.map((hop) => `${hop.gateway}%${hop.interface}`).sort();
  const maker = route.family === 4 ? `${route.protocol} ${route.source} ${route.scope}` : "";
  return [table, destination, from, typeOfService, metric, type, maker, ...hops].join(" ");
}
