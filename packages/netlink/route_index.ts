import { SteadyMap } from "@netrole/core/internal";
import type { RoutePath } from "@netrole/net";
import { formatIp, ipBytes, maskIp } from "@netrole/net/internal";
import { type Route, Table } from "./route.ts";

/** The order in which the kernel's own rules look. */
const RULE_ORDER: readonly number[] = [Table.LOCAL, Table.MAIN, Table.DEFAULT];
const CARRYING = ["unicast", "local", "anycast"];

/** Routes by destination. A look-up costs one probe for each prefix length in use. */
export class RouteIndex {
  readonly #routes = new SteadyMap<string, Route[]>();
  readonly #lengths = { 4: new Set<number>(), 6: new Set<number>() };

  add(route: Route): void {
    const { destination, family } = route;
    const others = this.#routes.get(destination);
    if (others) others.push(route);
    else this.#routes.set(destination, [route]);
    this.#lengths[family].add(Number(destination.slice(destination.indexOf("/") + 1)));
  }

  remove(route: Route): void {
    const routes = this.#routes.get(route.destination)!;
    routes.splice(routes.indexOf(route), 1);
    if (routes.length === 0) this.#routes.delete(route.destination);
  }

  /** The routes that the kernel files in the same place as `route`, whatever their next hops. */
  rivals(route: Route): Route[] {
    return (this.#routes.get(route.destination) ?? []).filter((other) =>
      other.table === route.table && other.metric === route.metric &&
      other.from === route.from && other.typeOfService === route.typeOfService
    );
  }

  /**
   * The way to `address`. Policy rules are not mirrored, so after the kernel's own three tables any
   * other counts: to see a way that is closed does less harm than to cut a VPN's connections.
   */
  pathTo(address: string, via: string | undefined): RoutePath | undefined {
    const bytes = ipBytes(address);
    if (!bytes) return undefined;
    const best = new Map<number, Route>();
    for (const length of [...this.#lengths[bytes.length === 4 ? 4 : 6]].sort((a, b) => b - a)) {
      const routes = this.#routes.get(`${formatIp(maskIp(bytes, length))}/${length}`) ?? [];
      for (const route of routes.toSorted((a, b) => a.metric - b.metric)) {
        if (!best.has(route.table) && leavesBy(route, via)) best.set(route.table, route);
      }
    }
    const route = [...RULE_ORDER.map((table) => best.get(table)), ...best.values()]
      .find((route) => route?.interface && CARRYING.includes(route.type));
    return route && { interface: via ?? route.interface!, source: route.source };
  }
}

function leavesBy(route: Route, via: string | undefined): boolean {
  return via === undefined || route.interface === via ||
    route.nextHops.some((hop) => hop.interface === via);
}
