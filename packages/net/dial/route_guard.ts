import type { CloseReason, Wsi } from "@netrole/core";
import { formatIp } from "@netrole/sys/internal";
import { ipBytes } from "./ip_prefix.ts";
import type { RouteSource } from "./route_source.ts";

interface Guarded {
  /** Weak, as nothing tells the guard of a close, and a closed connection may hold much. */
  readonly wsi: WeakRef<Wsi>;
  readonly via: string | undefined;
  readonly local: string;
  readonly remote: string;
  /** What the table has shown so far. It may lag, and what it never had it cannot lose. */
  hadRoute: boolean;
  hadAddress: boolean;
}

const guards = new WeakMap<RouteSource, RouteGuard>();

/** Cuts an established connection as soon as `routes` loses its way to the peer, or its address. */
export function guardRoute(routes: RouteSource, wsi: Wsi, via?: string): void {
  if (!guards.has(routes)) guards.set(routes, new RouteGuard(routes));
  guards.get(routes)!.add(wsi, via);
}

class RouteGuard {
  readonly #routes: RouteSource;
  #guarded: Guarded[] = [];
  #own: Set<string>;
  #sweepAt = 64;

  constructor(routes: RouteSource) {
    this.#routes = routes;
    this.#own = this.#ownAddresses();
    routes.subscribe(() => this.#check());
  }

  add(wsi: Wsi, via: string | undefined): void {
    const { localAddress: near, remoteAddress: far } = wsi;
    if (near?.transport !== "tcp" || far?.transport !== "tcp") return;
    if (this.#guarded.length >= this.#sweepAt) this.#sweep();
    const local = formatIp(ipBytes(near.hostname)!);
    const remote = far.hostname;
    const hadRoute = this.#routes.pathTo(remote, via) !== undefined;
    const hadAddress = this.#own.has(local);
    this.#guarded.push({ wsi: new WeakRef(wsi), via, local, remote, hadRoute, hadAddress });
  }

  #check(): void {
    this.#sweep();
    this.#own = this.#ownAddresses();
    const reachable = new Map<string, boolean>();
    for (const entry of this.#guarded) {
      const { local, remote, via } = entry;
      const key = `${remote} ${via}`;
      if (!reachable.has(key)) reachable.set(key, this.#routes.pathTo(remote, via) !== undefined);
      if (this.#own.has(local)) entry.hadAddress = true;
      else if (entry.hadAddress) cut(entry, `This machine no longer has the address ${local}.`);
      if (reachable.get(key)) entry.hadRoute = true;
      else if (entry.hadRoute) cut(entry, `There is no longer a route to ${remote}.`);
    }
  }

  #ownAddresses(): Set<string> {
    return new Set(this.#routes.sources().map(({ address }) => address));
  }

  #sweep(): void {
    this.#guarded = this.#guarded.filter(({ wsi }) =>
      (wsi.deref()?.state ?? "closed") !== "closed"
    );
    this.#sweepAt = Math.max(64, 2 * this.#guarded.length);
  }
}

function cut({ wsi }: Guarded, message: string): void {
  const reason: CloseReason = { code: "route_lost", fault: "network", message };
  wsi.deref()?.abort(reason);
}
