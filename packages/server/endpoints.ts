import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { networkInterfaces } from "node:os";
import type { Endpoint } from "@netrole/net";
import { ConfigError, type ConfigPlace } from "./config/problems.ts";
import type { ServerConfig, VhostConfig } from "./config/types.ts";

/** One socket that a configuration listens on. */
export interface ServerEndpoint extends Endpoint {
  /** The same for the same socket in any configuration, such as `[::]:443`. */
  readonly key: string;
  /** Whether a socket on `::` leaves IPv4 to another. */
  readonly ipv6Only?: boolean;
}

/** A socket, and the vhosts that share it. The first takes the clients that name no other. */
export interface SocketPlan {
  readonly endpoint: ServerEndpoint;
  /** An interface with no address yet, in place of the endpoint's `host`. */
  readonly awaited?: string;
  /** Whether it comes from an interface's name, and so from the addresses that has just now. */
  readonly device?: true;
  readonly vhosts: VhostConfig[];
  /** Whether it has an address that another socket's wildcard covers, or is that wildcard. */
  overlaps?: boolean;
}

type PlaceOf = (vhost: VhostConfig) => ConfigPlace;

/** The distinct sockets to bind. An interface has one for each address that it has now. */
export function endpointsOf(config: ServerConfig): ServerEndpoint[] {
  return bindable(planSockets(config, () => ({ file: "conf" })));
}

/** The endpoints of those sockets that have an address. */
export function bindable(plans: readonly SocketPlan[]): ServerEndpoint[] {
  return plans.filter(({ awaited }) => awaited === undefined).map(({ endpoint }) => endpoint);
}

/** Groups the vhosts by socket. It throws if an interface is missing, or two vhosts clash. */
export function planSockets(config: ServerConfig, placeOf: PlaceOf): SocketPlan[] {
  const plans = new Map<string, SocketPlan>();
  for (const vhost of config.vhosts) {
    for (const socket of socketsOf(vhost, config, placeOf)) {
      const plan = plans.get(socket.endpoint.key) ?? { ...socket, vhosts: [] };
      const [first = vhost] = plan.vhosts;
      if (!first.tls !== !vhost.tls) {
        throw new ConfigError(
          placeOf(vhost),
          `The vhost "${vhost.name}" shares a socket with "${first.name}", but only one has "host-ssl-cert". Give it to both, or to neither.`,
        );
      }
      plan.vhosts.push(vhost);
      plans.set(plan.endpoint.key, plan);
    }
  }
  const all = [...plans.values()];
  for (const wide of all) {
    for (const narrow of all) {
      if (wide !== narrow && covers(wide, narrow)) nest(wide, narrow, placeOf);
    }
  }
  return all;
}

/** The system gives a connection to the narrower socket, so that serves the wider one's vhosts too. */
function nest(wide: SocketPlan, narrow: SocketPlan, placeOf: PlaceOf): void {
  const [outer, inner] = [wide.vhosts[0], narrow.vhosts[0]];
  if (narrow.awaited || covers(narrow, wide)) {
    const problem = narrow.awaited ? "has no address yet" : "is every address too";
    throw new ConfigError(
      placeOf(inner),
      `The vhost "${inner.name}" shares a port with "${outer.name}", which listens everywhere, and its "interface" ${problem}. Give both the same one, or none.`,
    );
  }
  wide.overlaps = narrow.overlaps = true;
  if (!outer.tls !== !inner.tls) return;
  narrow.vhosts.push(...wide.vhosts.filter((vhost) => !narrow.vhosts.includes(vhost)));
}

function socketsOf(
  vhost: VhostConfig,
  { vhosts }: ServerConfig,
  placeOf: PlaceOf,
): Omit<SocketPlan, "vhosts">[] {
  const { listen } = vhost;
  if (listen.kind === "none") return [];
  if (listen.kind === "unix") return [{ endpoint: { key: listen.path, path: listen.path } }];
  const { port, family, interface: name } = listen;
  // Each vhost with port 0 gets a port of its own.
  const suffix = port === 0 ? `0#${vhosts.indexOf(vhost)}` : port;
  const at = (host: string, ipv6Only?: true): { endpoint: ServerEndpoint } => {
    const key = `${host.includes(":") ? `[${host}]` : host}:${suffix}${ipv6Only ? " v6" : ""}`;
    return { endpoint: { key, host, port, ...ipv6Only && { ipv6Only } } };
  };
  const fits = (host: string): boolean => family !== (host.includes(":") ? "ipv4" : "ipv6");
  const fail = (problem: string): never => {
    const place = { ...placeOf(vhost), key: "interface" };
    throw new ConfigError(place, `The "interface" ${JSON.stringify(name)} ${problem}`);
  };

  if (name === undefined) {
    if (family !== "any") return [family === "ipv4" ? at("0.0.0.0") : at("::", true)];
    if (!hasIpv6()) return [at("0.0.0.0")];
    const split = port !== 0 &&
      vhosts.some(({ listen: it }) => it.kind === "tcp" && it.port === port && it.family !== "any");
    return split ? [at("0.0.0.0"), at("::", true)] : [at("::")];
  }
  if (isIP(name)) {
    if (!fits(name)) fail('is of the family that "noipv6" or "ipv6only" turns off.');
    return [at(name, name === "::" && family === "ipv6" || undefined)];
  }
  const known = new Map(Object.entries(networkInterfaces()));
  // A link-local address needs a zone, which not every driver can bind.
  const hosts = (known.get(name) ?? []).map((it) => it.address)
    .filter((host) => fits(host) && !/^fe[89ab].:/.test(host));
  if (hosts.length > 0) return hosts.map((host) => ({ ...at(host), device: true }));
  if (!known.has(name) && !isLink(name)) {
    fail(`does not exist. This machine has ${[...known.keys()].join(", ")}.`);
  }
  if (family !== "any") fail(`has no ${family === "ipv4" ? "IPv4" : "IPv6"} address.`);
  return [{ endpoint: { key: `${name}:${suffix}`, port }, awaited: name, device: true }];
}

/** Whether one socket is a wildcard that takes in the other's address. */
function covers({ endpoint: wide }: SocketPlan, { endpoint: narrow }: SocketPlan): boolean {
  if (!wide.port || wide.port !== narrow.port) return false;
  const family = isIP(narrow.host ?? "");
  return wide.host === "::"
    ? !wide.ipv6Only || family !== 4
    : wide.host === "0.0.0.0" && family !== 6;
}

/** Whether this machine has any IPv6 address. */
export function hasIpv6(): boolean {
  return Object.values(networkInterfaces()).flat().some((it) => it?.address.includes(":"));
}

/** Linux lists here the interfaces that have no address, too. */
function isLink(name: string): boolean {
  try {
    const lines = readFileSync("/proc/net/dev", "utf8").split("\n");
    return lines.some((line) => line.trimStart().startsWith(`${name}:`));
  } catch {
    return false;
  }
}
