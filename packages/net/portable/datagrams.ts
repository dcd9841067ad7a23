import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { networkInterfaces } from "node:os";
import type { UdpAddress } from "@netrole/core";
import { copyBytes, type DatagramBinding, type DatagramOptions } from "@netrole/core/internal";
import { DatagramPermission } from "../datagram_permission.ts";

/** The most that waits in the runtime to be sent, where each datagram counts 256 bytes extra. */
const MAX_PENDING = 4 * 1024 * 1024, OVERHEAD = 256;

/** The `datagrams` capability on `node:dgram`. */
export async function bindDatagrams(options: DatagramOptions): Promise<DatagramBinding> {
  const { local, remote, multicastInterface } = options;
  // Deno checks both ends by their IP addresses, and throws its refusal where nobody can catch it.
  const permission = new DatagramPermission({ ...options, name: undefined });
  permission.demand(local);
  const v6 = local.hostname.includes(":");
  const via = v6 && multicastInterface ? scoped(multicastInterface) : multicastInterface;
  const socket = createSocket({ type: v6 ? "udp6" : "udp4", reuseAddr: options.reuseAddress });
  try {
    await setUp(socket, options, via);
  } catch (error) {
    socket.close();
    throw error;
  }
  socket.on("error", options.fail).on("message", (bytes, { address: hostname, port }) => {
    // Deno only remembers the peer of a connected socket, and lets anyone's datagrams in.
    if (remote && (port !== remote.port || !sameHost(hostname, remote.hostname))) return;
    const view = new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
    options.receive(view, { transport: "udp", hostname, port });
  });
  let pending = 0;
  let flushed: (() => void) | undefined;
  const { address: hostname, port } = socket.address();
  return {
    address: { transport: "udp", hostname, port },
    send(bytes: Uint8Array, to: UdpAddress): boolean {
      if (!remote) permission.demand(to);
      if (pending > MAX_PENDING) return false;
      const cost = bytes.length + OVERHEAD;
      const sent = (error: Error | null): void => {
        if ((pending -= cost) === 0) flushed?.();
        if (error) options.fail(error);
      };
      if (remote) socket.send(copyBytes(bytes), sent);
      else socket.send(copyBytes(bytes), to.port, to.hostname, sent);
      pending += cost;
      return true;
    },
    setMembership(group: string, member: boolean): void {
      permission.demand({ transport: "udp", hostname: group, port });
      socket[member ? "addMembership" : "dropMembership"](group, via);
    },
    setRef: (ref) => void (ref ? socket.ref() : socket.unref()),
    async close(): Promise<void> {
      if (pending > 0) await new Promise<void>((resolve) => flushed = resolve);
      await new Promise<void>((resolve) => socket.close(resolve));
    },
  };
}

/** An IPv6 interface as `node:dgram` takes it, which would read an unknown name as "any". */
function scoped(name: string): string {
  if (Object.hasOwn(networkInterfaces(), name)) return `::%${name}`;
  throw new Error(`There is no interface called ${JSON.stringify(name)} that has an address.`);
}

async function setUp(socket: Socket, options: DatagramOptions, via?: string): Promise<void> {
  const { local, remote, multicastTtl, multicastLoopback } = options;
  const listening = once(socket, "listening");
  socket.bind(local.port, local.hostname);
  await listening;
  if (options.broadcast) socket.setBroadcast(true);
  if (via !== undefined) socket.setMulticastInterface(via);
  if (multicastTtl !== undefined) socket.setMulticastTTL(multicastTtl);
  if (multicastLoopback !== undefined) socket.setMulticastLoopback(multicastLoopback);
  if (!remote) return;
  const connected = once(socket, "connect");
  socket.connect(remote.port, remote.hostname);
  await connected;
}

/** Whether two IP addresses are the same, however each is spelled. */
function sameHost(a: string, b: string): boolean {
  const canonical = (ip: string): string => new URL(`udp://[${ip.split("%")[0]}]`).hostname;
  return a === b || (a.includes(":") && b.includes(":") && canonical(a) === canonical(b));
}
