import { isIP } from "node:net";
import { is, type Rule, type Rules } from "@netrole/core/internal";
import { interfaceName } from "./interface_name.ts";
import type { Resolver } from "./resolver.ts";
import type { RouteSource } from "./route_source.ts";
import type { Tunnel } from "./tunnel.ts";

/** How a client finds its way over an IP network. None of it applies to a Unix socket. */
export interface NetworkSettings {
  /** Finds the host's addresses, such as one from `createResolver`. @default the system's */
  resolver?: Resolver;
  /**
   * Orders the addresses by this machine's routes, and cuts the connection when its route goes.
   * `mirror()` of `@netrole/netlink` makes one.
   */
  routes?: RouteSource;
  /** Milliseconds before the next address is tried beside one that is slow. @default 250 */
  attemptDelay?: number;
  /** The IP address to connect from. Only addresses of its family are tried. */
  localAddress?: string;
  /** The interface to leave by, such as `eth0`. Linux driver only. */
  interface?: string;
  /** IPv4's type of service or IPv6's traffic class: a DSCP times 4. Linux driver only. */
  typeOfService?: number;
  /** The priority in this machine's queues. Above 6 needs CAP_NET_ADMIN. Linux driver only. */
  packetPriority?: number;
  /**
   * A proxy's URL, `socks5://` or `http://`, with any user name and password. `false` uses none.
   * @default what `https_proxy`, `http_proxy`, `socks_proxy` and `no_proxy` say, if they may be read
   */
  proxy?: string | URL | false;
  /** Speaks to an HTTP proxy: `connectTunnel` of `@netrole/h1`. @default that, for HTTP and ws */
  tunnel?: Tunnel;
  /** Hears of each answer to the host's look-up, that the host is reached, and that TLS is up. */
  onStep?(step: "resolved" | "connected" | "secured"): void;
}

function having(method: string): Rule {
  return (value) =>
    typeof (value as Record<string, unknown> | null)?.[method] === "function"
      ? undefined
      : `an object with a "${method}" method`;
}

/** The rule for a {@linkcode RouteSource}. */
export const routeSource: Rule = having("pathTo");

export const NETWORK_RULES: Rules<NetworkSettings> = {
  resolver: having("lookup"),
  routes: routeSource,
  // RFC 8305 §5 sets the floor.
  attemptDelay: is.either(is.between(10, 2 ** 31), is.oneOf(Infinity)),
  localAddress: (value) => typeof value === "string" && isIP(value) ? undefined : "an IP address",
  interface: interfaceName,
  typeOfService: is.between(0, 255),
  packetPriority: is.between(0, 2 ** 31 - 1),
  proxy: (value) =>
    typeof value === "string" || value instanceof URL || value === false
      ? undefined
      : "a URL, or false",
  tunnel: is.function,
  onStep: is.function,
};
