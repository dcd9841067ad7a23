import { isIP } from "node:net";
import { ConnectionError, type Context, type TcpAddress, UsageError } from "@netrole/core";
import { capability, checkOptions, is, Loop, type Rules } from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import { resolveEndpoint, systemFailure } from "@netrole/net/internal";
import { isPriority } from "./priorities.ts";
import { DatagramSocket, type UdpBehaviour, type UdpSocket } from "./udp_socket.ts";

/** How a UDP socket takes part in multicast. */
export interface MulticastOptions {
  /** The groups to join. @default none */
  groups?: readonly string[];
  /** The interface to use: its IPv4 address, or for IPv6 its name. @default the system's choice */
  interface?: string;
  /** How many hops a datagram may take. @default 1 */
  ttl?: number;
  /** Whether this machine hears what the socket sends too. @default true */
  loopback?: boolean;
}

/** Options for {@linkcode bindUdp} and {@linkcode connectUdp}. */
export interface UdpOptions extends UdpBehaviour {
  /** A name or an IP address. @default "127.0.0.1", or every address where groups are joined */
  host?: string;
  /** The port. `bindUdp` takes 0 for any free one. */
  port: number;
  /** Lets other sockets bind the same address. @default true where groups are joined */
  reuseAddress?: boolean;
  /** Allows sending to a broadcast address. @default false */
  broadcast?: boolean;
  /** Multicast groups and settings. */
  multicast?: MulticastOptions;
  /** The context to run on. @default the thread's own */
  context?: Context;
  /** Gives up on opening, and later closes the socket, when it aborts. */
  signal?: AbortSignal;
}

const RULES: Rules<UdpOptions> = {
  host: is.string,
  port: is.between(0, 65_535),
  reuseAddress: is.boolean,
  broadcast: is.boolean,
  multicast: is.object,
  context: is.object,
  signal: is.object,
  message: is.function,
  error: is.function,
  maxQueuedBytes: is.count,
  borrow: is.boolean,
  priority: isPriority,
};

const MULTICAST_RULES: Rules<MulticastOptions> = {
  groups: is.listOf((group) => isIP(group as string) ? undefined : "an IP address"),
  interface: is.string,
  ttl: is.between(1, 255),
  loopback: is.boolean,
};

/** Opens a UDP socket on `host` and `port`, for any peer. It rejects with a `ConnectionError`. */
export function bindUdp(options: UdpOptions): Promise<UdpSocket> {
  return openUdp("bindUdp", options);
}

/** Opens a UDP socket whose only peer is `host` and `port`. It rejects with a `ConnectionError`. */
export function connectUdp(options: UdpOptions): Promise<UdpSocket> {
  return openUdp("connectUdp", options);
}

async function openUdp(caller: "bindUdp" | "connectUdp", options: UdpOptions): Promise<UdpSocket> {
  checkOptions(caller, options, RULES);
  const { port, signal, multicast = {}, broadcast = false } = options;
  checkOptions(`${caller}: "multicast"`, multicast, MULTICAST_RULES);
  const { groups = [] } = multicast;
  const connected = caller === "connectUdp";
  const fault = port === undefined || (connected && port === 0)
    ? 'give a "port"'
    : connected && groups.length > 0
    ? "a socket with one peer cannot join groups. Use bindUdp"
    : options.borrow && !options.message && '"borrow" needs a "message" handler';
  if (fault) throw new UsageError("invalid_option", `${caller}: ${fault}.`);
  const loop = Loop.of(options.context ?? defaultContext());
  const bind = capability(loop.io, "datagrams");
  signal?.throwIfAborted();

  const host = options.host ?? (groups.length > 0 ? anyAddress(groups[0]) : "127.0.0.1");
  const { addresses, name } = await resolveEndpoint(loop, { host, port }, signal);
  // With no handshake to show which family is served, the one that nearly always is comes first.
  const hostnames = addresses.map((address) => (address as TcpAddress).hostname);
  const hostname = hostnames.find((ip) => isIP(ip) === 4) ?? hostnames[0];
  const address = { transport: "udp", hostname, port } as const;
  const socket = new DatagramSocket(loop, options, connected ? address : undefined);
  try {
    const binding = await bind({
      local: connected ? { transport: "udp", hostname: sourceFor(hostname), port: 0 } : address,
      remote: socket.remoteAddress,
      name,
      reuseAddress: options.reuseAddress ?? groups.length > 0,
      broadcast,
      multicastInterface: multicast.interface,
      multicastTtl: multicast.ttl,
      multicastLoopback: multicast.loopback,
      receive: (bytes, from) => socket.receive(bytes, from),
      fail: (error) => socket.fail(error),
    });
    socket.start(binding, signal);
  } catch (error) {
    const reason = systemFailure(error);
    const message = `Cannot open UDP for ${host}:${port}. ${reason.message}`;
    throw new ConnectionError({ ...reason, message });
  }
  try {
    for (const group of groups) socket.join(group);
  } catch (error) {
    await socket.close();
    throw error;
  }
  return socket;
}

function anyAddress(like: string): string {
  return isIP(like) === 6 ? "::" : "0.0.0.0";
}

/** Where a client binds: on loopback if its peer is there. */
function sourceFor(peer: string): string {
  return peer === "::1" ? peer : peer.startsWith("127.") ? "127.0.0.1" : anyAddress(peer);
}
