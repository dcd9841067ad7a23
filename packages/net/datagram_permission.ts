import type { UdpAddress } from "@netrole/core";
import type { DatagramOptions } from "@netrole/core/internal";
import { demandPermission } from "./permission.ts";

/** How many allowed destinations a socket remembers, as asking Deno costs more than sending. */
const REMEMBERED = 1024;

/** Deno's network permission for one UDP socket: its own address, and each one that it sends to. */
export class DatagramPermission {
  readonly #allowed = new Set<string>();

  /** Throws unless the socket may be opened. One with a single peer needs only that one allowed. */
  constructor({ local, remote, name }: DatagramOptions) {
    demandPermission({ ...(remote ?? local), transport: "tcp" }, name);
  }

  /** Throws unless the socket may send to `address`. */
  demand(address: UdpAddress): void {
    const key = `${address.hostname} ${address.port}`;
    if (this.#allowed.has(key)) return;
    demandPermission({ ...address, transport: "tcp" });
    if (this.#allowed.size === REMEMBERED) this.#allowed.clear();
    this.#allowed.add(key);
  }
}
