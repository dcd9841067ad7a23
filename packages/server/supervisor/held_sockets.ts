import { rmSync } from "node:fs";
import { resolve } from "node:path";
import { type Address, ConnectionError, formatAddress } from "@netrole/core";
import type { Loop } from "@netrole/core/internal";
import type { Endpoint } from "@netrole/net";
import {
  bindSocket,
  closeDescriptor,
  listeningAddress,
  resolveEndpoint,
  systemFailure,
  vacateSocketPath,
} from "@netrole/net/internal";
import { setSocketOption, Sock } from "@netrole/sys/internal";
import { takeActivatedSockets } from "./activation.ts";

/** A socket for a supervisor to bind and keep. */
export interface HeldEndpoint extends Endpoint {
  /** Names the socket. It is kept from one reload to the next for as long as this stays the same. */
  readonly key: string;
  /** Keeps a socket on `::` from taking IPv4 connections. @default false */
  readonly ipv6Only?: boolean;
}

interface Held {
  readonly fd: number;
  /** The socket file to remove with it. */
  readonly file?: string;
}

/** The listening sockets of a supervisor. It never accepts from them. */
export class HeldSockets {
  readonly #loop: Loop;
  readonly #held = new Map<string, Held>();
  /** These are never closed, as they could not be had again. */
  readonly #activated = takeActivatedSockets();

  constructor(loop: Loop) {
    this.#loop = loop;
  }

  /** Binds those of `endpoints` that are new, and gives the descriptor of each by its key. */
  async acquire(endpoints: readonly HeldEndpoint[]): Promise<Map<string, number>> {
    const descriptors = new Map<string, number>();
    for (const endpoint of endpoints) {
      const held = this.#held.get(endpoint.key) ?? await this.#open(endpoint, descriptors);
      this.#held.set(endpoint.key, held);
      descriptors.set(endpoint.key, held.fd);
    }
    const used = new Set(descriptors.values());
    for (const [fd, address] of this.#activated) {
      if (used.has(fd)) continue;
      this.#loop.log.warn(`Nothing serves ${formatAddress(address)}, which came in LISTEN_FDS.`);
    }
    return descriptors;
  }

  /** Releases every socket but those of `endpoints`. */
  keepOnly(endpoints: readonly HeldEndpoint[]): void {
    const wanted = new Set(endpoints.map(({ key }) => key));
    for (const [key, { fd, file }] of this.#held) {
      if (wanted.has(key)) continue;
      this.#held.delete(key);
      if (!this.#activated.has(fd)) closeDescriptor(fd);
      try {
        if (file) rmSync(file, { force: true });
      } catch {
        // A file that is left behind is replaced when it is next bound.
      }
    }
  }

  async #open(endpoint: HeldEndpoint, taken: ReadonlyMap<string, number>): Promise<Held> {
    const { path, ipv6Only = false } = endpoint;
    const { addresses: [address] } = await resolveEndpoint(this.#loop, endpoint, undefined);
    for (const [fd, offered] of this.#activated) {
      if (serves(offered, address) && ![...taken.values()].includes(fd)) return { fd };
    }
    const file = path === undefined || path.startsWith("@") ? undefined : resolve(path);
    try {
      const options = { backlog: 4096, reusePort: this.#share(address), ipv6Only, name: undefined };
      // If the path is taken, binding says so.
      if (file) await vacateSocketPath(this.#loop, path!);
      return { fd: bindSocket(address, options), file };
    } catch (error) {
      const reason = systemFailure(error);
      const where = formatAddress(address);
      throw new ConnectionError({
        ...reason,
        message: `Cannot listen on ${where}. ${reason.message}`,
      });
    }
  }

  /**
   * Lets `address` be bound beside the sockets that are held on its port, and says whether there are
   * any. The first socket on a port never asks to share, so another server's port is still refused.
   */
  #share(address: Address): boolean {
    if (address.transport === "unix") return false;
    const all = [...this.#activated.keys(), ...Array.from(this.#held.values(), ({ fd }) => fd)];
    const neighbours = all.filter((fd) => {
      const other = listeningAddress(fd);
      return other?.transport === "tcp" && other.port === address.port;
    });
    for (const fd of neighbours) setSocketOption(fd, Sock.SOL_SOCKET, Sock.SO_REUSEPORT, 1);
    return neighbours.length > 0;
  }
}

/** Whether a socket on `offered` will do for `wanted`. It may reach fewer clients, but never more. */
function serves(offered: Address, wanted: Address): boolean {
  if (offered.transport === "unix" || wanted.transport === "unix") {
    return formatAddress(offered) === formatAddress(wanted);
  }
  const everywhere = offered.hostname.includes(":") ? ["::"] : ["::", "0.0.0.0"];
  return offered.port === wanted.port &&
    [offered.hostname, ...everywhere].includes(wanted.hostname);
}
