import { type DrainOptions, UsageError } from "@netrole/core";
import { checkOptions, DRAIN_RULES, is, type Rules } from "@netrole/core/internal";
import { interfaceName } from "@netrole/net/internal";
import { type AddressOptions, encodeAddress, type InterfaceAddress } from "./address.ts";
import { ADDRESSES, dump, type Kind, LINKS, NEIGHBOURS, ROUTES } from "./dump.ts";
import type { Family } from "./fields.ts";
import { encodeLink, type Link } from "./link.ts";
import { Flag, Type, u32 } from "./message.ts";
import type { Neighbour } from "./neighbour.ts";
import { Requests } from "./requests.ts";
import { encodeRoute, type Route, type RouteOptions, Table } from "./route.ts";
import { DEFAULT_TIMEOUT, kernelSockets, NETLINK_RULES, type NetlinkOptions } from "./settings.ts";

/** Options for any request. */
export interface RequestOptions {
  /** Stops the wait when it aborts. A change that was already sent is still made. */
  signal?: AbortSignal;
}

/** Which routes to list. */
export interface RouteFilter extends RequestOptions {
  /** A table's number, or `all`. @default 254, the main one */
  table?: number | "all";
  /** One IP version. @default both */
  family?: Family;
}

/** A socket to the kernel, for reading its tables and changing them. Disposing it closes it. */
export interface Netlink extends AsyncDisposable {
  /** Every interface. */
  links(options?: RequestOptions): Promise<Link[]>;
  /** Every IPv4 and IPv6 address. */
  addresses(options?: RequestOptions): Promise<InterfaceAddress[]>;
  /** The IPv4 and IPv6 routes of the main table, or of another. */
  routes(filter?: RouteFilter): Promise<Route[]>;
  /** The ARP and NDP entries. */
  neighbours(options?: RequestOptions): Promise<Neighbour[]>;
  /** Gives an interface an address. */
  addAddress(address: AddressOptions, options?: RequestOptions): Promise<void>;
  /** Takes an address from an interface. One from a dump will do. */
  removeAddress(address: AddressOptions, options?: RequestOptions): Promise<void>;
  /** Adds a route. It fails if the table has one with the same destination and metric. */
  addRoute(route: RouteOptions, options?: RequestOptions): Promise<void>;
  /** Removes the first route that matches. One from a dump will do. */
  removeRoute(route: RouteOptions | Route, options?: RequestOptions): Promise<void>;
  /** Sets an interface up or down. */
  setLink(name: string, state: { up: boolean }, options?: RequestOptions): Promise<void>;
  /** Lets the requests that were sent finish, and closes. */
  close(options?: DrainOptions): Promise<void>;
  /** Lets the socket keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while no request is waiting. */
  unref(): void;
}

const REQUEST_RULES: Rules<RequestOptions> = { signal: is.object };
const FILTER_RULES: Rules<RouteFilter> = {
  ...REQUEST_RULES,
  table: is.either(is.between(1, 2 ** 32 - 1), is.oneOf("all")),
  family: is.oneOf(4, 6),
};
const CREATE = Flag.CREATE | Flag.EXCL;

/**
 * Opens a socket to the kernel. Reading needs no privilege, and changing needs CAP_NET_ADMIN.
 * Without Linux, Deno and `--allow-ffi` it rejects with a `UsageError` that says which is missing.
 */
// deno-lint-ignore require-await -- a refusal must reject
export async function connect(options: NetlinkOptions = {}): Promise<Netlink> {
  checkOptions("connect", options, NETLINK_RULES);
  return new Client(new Requests(kernelSockets(options), options.timeout ?? DEFAULT_TIMEOUT));
}

/** The {@linkcode Netlink} that `connect` makes. */
export class Client implements Netlink {
  readonly #requests: Requests;

  constructor(requests: Requests) {
    this.#requests = requests;
  }

  async links(options?: RequestOptions): Promise<Link[]> {
    return await dump(this.#requests, LINKS, [], signalOf("links", options));
  }

  async addresses(options?: RequestOptions): Promise<InterfaceAddress[]> {
    return await this.#dump(ADDRESSES, signalOf("addresses", options));
  }

  async routes(filter: RouteFilter = {}): Promise<Route[]> {
    checkOptions("routes", filter, FILTER_RULES);
    const { table = Table.MAIN, family, signal } = filter;
    return (await this.#dump(ROUTES, signal)).filter((route) =>
      (table === "all" || route.table === table) && (!family || route.family === family)
    );
  }

  async neighbours(options?: RequestOptions): Promise<Neighbour[]> {
    return await this.#dump(NEIGHBOURS, signalOf("neighbours", options));
  }

  addAddress(address: AddressOptions, options?: RequestOptions): Promise<void> {
    return this.#changeAddress("add", address, options);
  }

  removeAddress(address: AddressOptions, options?: RequestOptions): Promise<void> {
    return this.#changeAddress("remove", address, options);
  }

  addRoute(route: RouteOptions, options?: RequestOptions): Promise<void> {
    return this.#changeRoute("add", route, options);
  }

  removeRoute(route: RouteOptions | Route, options?: RequestOptions): Promise<void> {
    return this.#changeRoute("remove", route, options);
  }

  async setLink(name: string, state: { up: boolean }, options?: RequestOptions): Promise<void> {
    checkOptions("setLink", state, { up: is.boolean });
    if (state.up === undefined) throw new UsageError("invalid_option", 'setLink: give "up".');
    const signal = signalOf("setLink", options);
    const what = `set ${name} ${state.up ? "up" : "down"}`;
    const body = encodeLink(checkName(name), state.up);
    await this.#requests.send({ what, type: Type.SETLINK, flags: 0, body, signal });
  }

  async close(options: DrainOptions = {}): Promise<void> {
    checkOptions("close", options, DRAIN_RULES);
    await this.#requests.close(options);
  }

  ref(): void {
    this.#requests.wsi.ref();
  }

  unref(): void {
    this.#requests.wsi.unref();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #dump<Item>(kind: Kind<Item>, signal: AbortSignal | undefined): Promise<Item[]> {
    return await dump(this.#requests, kind, await this.links({ signal }), signal);
  }

  async #changeAddress(verb: Verb, address: AddressOptions, options = {}): Promise<void> {
    const signal = signalOf(`${verb}Address`, options);
    const encode = encodeAddress(`${verb}Address`, address);
    const what = `${verb} the address ${address.address} on ${address.interface}`;
    const body = encode(await this.#indexOf(address.interface, what, signal));
    const [type, flags] = verb === "add" ? [Type.NEWADDR, CREATE] : [Type.DELADDR, 0];
    await this.#requests.send({ what, type, flags, body, signal });
  }

  async #changeRoute(verb: Verb, route: RouteOptions | Route, options = {}): Promise<void> {
    const signal = signalOf(`${verb}Route`, options);
    const encode = encodeRoute(`${verb}Route`, route);
    const name = route.interface ?? undefined;
    const what = `${verb} the route to ${route.destination}${name ? ` on ${name}` : ""}`;
    const body = encode(name === undefined ? name : await this.#indexOf(name, what, signal));
    const [type, flags] = verb === "add" ? [Type.NEWROUTE, CREATE] : [Type.DELROUTE, 0];
    await this.#requests.send({ what, type, flags, body, signal });
  }

  async #indexOf(name: string, what: string, signal: AbortSignal | undefined): Promise<number> {
    let index = 0;
    const take = (link: Uint8Array): void => void (index = u32(link, 4));
    const body = encodeLink(checkName(name));
    await this.#requests.send({ what, type: Type.GETLINK, flags: 0, body, signal, take });
    return index;
  }
}

type Verb = "add" | "remove";

function signalOf(caller: string, options: RequestOptions = {}): AbortSignal | undefined {
  checkOptions(caller, options, REQUEST_RULES);
  return options.signal;
}

function checkName(name: string): string {
  const expected = interfaceName(name);
  if (!expected) return name;
  throw new UsageError("invalid_argument", `Expected ${expected}, not ${JSON.stringify(name)}.`);
}
