import { isIP } from "node:net";
import { type Address, ConnectionError, type TcpAddress, UsageError } from "@netrole/core";
import { type Connection, type Loop, onAbort } from "@netrole/core/internal";
import { checkEndpoint, type Endpoint, formatEndpoint, lookUp } from "../endpoint.ts";
import { demandPermission } from "../permission.ts";
import { SystemDriver } from "../system_driver.ts";
import { systemFailure } from "../system_failure.ts";
import { orderAddresses } from "./address_order.ts";
import { Race } from "./happy_eyeballs.ts";
import { asciiName } from "./host_name.ts";
import { lookUpFamilies } from "./look_up.ts";
import type { NetworkSettings } from "./network_settings.ts";
import { environmentProxy, permittedEnvironment } from "./proxy_environment.ts";
import { parseProxy, type Proxy } from "./proxy_url.ts";
import { guardRoute } from "./route_guard.ts";
import { socks5Tunnel } from "./socks5.ts";
import { SILENT, type Trail } from "./trail.ts";

/** One dial, from its options to a stream of bytes that reaches the host. */
export interface Journey {
  readonly loop: Loop;
  readonly options: Endpoint & NetworkSettings;
  /** Whether TLS will follow, which decides between `https_proxy` and `http_proxy`. */
  readonly secure: boolean;
  readonly trail: Trail;
  readonly signal: AbortSignal;
  /** Takes the connection the moment that it reaches the host, before any of the host's bytes. */
  arrived(wsi: Connection): void;
}

/** Settings that a Unix socket would have to ignore. The others just have nothing to act on. */
const IP_ONLY = ["localAddress", "interface", "typeOfService", "packetPriority", "proxy"] as const;

/** Connects to the host, by itself or through a proxy. */
export async function reach(journey: Journey): Promise<Connection> {
  const { options } = journey;
  const target = checkEndpoint(options);
  if (target.transport === "tcp") {
    const proxy = chooseProxy(journey, target);
    return await (proxy ? throughProxy(journey, target, proxy) : direct(journey, target));
  }
  const name = IP_ONLY.find((name) => options[name] !== undefined && options[name] !== false);
  if (!name) return await direct(journey, target);
  throw new UsageError("invalid_option", `dial: "${name}" does not apply to a Unix socket.`);
}

function chooseProxy(journey: Journey, { hostname: host, port }: TcpAddress): Proxy | undefined {
  const { proxy, tunnel } = journey.options;
  if (proxy !== undefined) return proxy === false ? undefined : parseProxy(`${proxy}`, '"proxy"');
  // The environment describes the real network, and not one in memory.
  if (!(journey.loop.io instanceof SystemDriver)) return undefined;
  const variable = tunnel && (journey.secure ? "https_proxy" : "http_proxy");
  return environmentProxy({ host, port, variable }, permittedEnvironment);
}

async function direct(journey: Journey, target: Address): Promise<Connection> {
  const { loop, options, trail, signal } = journey;
  const { resolver, routes, localAddress, typeOfService, packetPriority, attemptDelay = 250 } =
    options;
  const name = target.transport === "tcp" && !isIP(target.hostname) ? target.hostname : undefined;
  const at = (hostname: string): Address => ({ ...target as TcpAddress, hostname });
  const race = new Race({
    loop,
    trail,
    signal,
    attemptDelay,
    socket: {
      // A permission for a name covers the addresses that the system gives it, and no others.
      name: resolver ? undefined : name,
      localAddress,
      interface: options.interface,
      typeOfService,
      packetPriority,
    },
    // The system has put its own answer in order, knowing more than we do without `routes`.
    order: (addresses) =>
      name && (resolver || routes)
        ? orderAddresses(addresses.map((to) => (to as TcpAddress).hostname), options).map(at)
        : addresses,
    won(wsi: Connection): void {
      if (routes) guardRoute(routes, wsi, options.interface);
      journey.arrived(wsi);
    },
  });
  const families = localAddress ? [isIP(localAddress) as 4 | 6] : [6, 4] as const;
  const found = (hostnames: string[], complete: boolean): void => {
    if (name && hostnames.length > 0) options.onStep?.("resolved");
    const usable = hostnames.filter((hostname) => families.includes(isIP(hostname) as 4));
    if (usable.length > 0 || hostnames.length === 0) return race.add(usable.map(at), complete);
    const message = `It has no IPv${families[0]} address, which "localAddress" needs.`;
    race.fail(trail.error({ code: "address_unavailable", fault: "local", message }, message));
  };
  const fail = (error: unknown): void => race.fail(error);
  if (target.transport === "unix") race.add([target], true);
  else if (!name) found([target.hostname], true);
  else if (!resolver) lookUp(loop, name, target.port).then((all) => found(all, true)).catch(fail);
  else {
    const search = new AbortController();
    lookUpFamilies({ loop, resolver, name, families, signal: search.signal, found }).catch(fail);
    return await race.result.finally(() => search.abort());
  }
  return await race.result;
}

async function throughProxy(journey: Journey, to: TcpAddress, proxy: Proxy): Promise<Connection> {
  const { loop, options, trail, signal } = journey;
  const tunnel = proxy.kind === "socks5" ? socks5Tunnel : options.tunnel;
  if (!tunnel) {
    const message = 'dial: an HTTP proxy needs "tunnel". Pass connectTunnel from @netrole/h1.';
    throw new UsageError("invalid_option", message);
  }
  const host = tunnelHost(to.hostname);
  trail.through(formatEndpoint(proxy));
  try {
    // A proxy that is allowed must not open every host that is not.
    if (loop.io instanceof SystemDriver) demandPermission({ ...to, hostname: host });
  } catch (error) {
    const reason = systemFailure(error);
    throw trail.error(reason, reason.message);
  }
  const { promise, resolve, reject } = Promise.withResolvers<Connection>();
  let forget: (() => void) | undefined;
  const arrived = (wsi: Connection): void => {
    trail.note(STEP, SILENT);
    forget = onAbort(signal, () => {
      wsi.abort();
      reject(signal.reason);
    });
    tunnel(wsi, {
      host,
      port: to.port,
      credentials: proxy.credentials,
      opened(): void {
        forget!();
        trail.forget(STEP);
        resolve(wsi);
        journey.arrived(wsi);
      },
      closed(reason): void {
        trail.forget(STEP);
        reject(loop.signal.aborted ? loop.signal.reason : trail.error(reason, reason.message));
      },
    });
  };
  const near: Address = { transport: "tcp", hostname: proxy.host, port: proxy.port };
  direct({ ...journey, arrived }, near).catch((error) => {
    const lost = error instanceof ConnectionError && error.code === "dns_failed";
    reject(lost ? trail.error(error, error.message) : error);
  });
  return await promise.finally(() => forget?.());
}

const STEP = "The request for a tunnel";

/** A host as it may be written into a proxy's protocol, where it must not be able to say more. */
function tunnelHost(hostname: string): string {
  if (isIP(hostname)) return hostname.split("%")[0];
  const ascii = asciiName(hostname);
  if (ascii) return ascii;
  throw new UsageError("invalid_option", `${JSON.stringify(hostname)} is not a host name.`);
}
