import type { Wsi } from "@netrole/core";
import { Tally } from "@netrole/core/internal";

/** A client's IP address. Those on a Unix socket have none, and no limit. */
function addressOf({ remoteAddress }: Wsi): string | undefined {
  if (remoteAddress?.transport !== "tcp") return undefined;
  return remoteAddress.hostname.replace(/^::ffff:(?=\d+\.)/, "");
}

const MIN_SWEEP = 256;

/** Bounds the connections of each address, over all of a server's sockets. */
export class ConnectionLimit {
  readonly #limit: number;
  /** Only its role hears that a connection has closed, so closed ones stay until they are swept. */
  readonly #held = new Map<string, Wsi[]>();
  #untilSweep = MIN_SWEEP;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Counts a connection, unless its address has too many. */
  admits(wsi: Wsi): boolean {
    const address = addressOf(wsi);
    if (address === undefined) return true;
    if (--this.#untilSweep === 0) this.#sweep();
    let held = this.#held.get(address) ?? [];
    if (held.length >= this.#limit) held = held.filter(isOpen);
    if (held.length >= this.#limit) return false;
    held.push(wsi);
    this.#held.set(address, held);
    return true;
  }

  /** The next sweep waits for as many connections as this one keeps, so each costs little. */
  #sweep(): void {
    this.#untilSweep = MIN_SWEEP;
    for (const [address, held] of this.#held) {
      const open = held.filter(isOpen);
      this.#untilSweep += open.length;
      if (open.length > 0) this.#held.set(address, open);
      else this.#held.delete(address);
    }
  }
}

function isOpen({ state }: Wsi): boolean {
  return state !== "closed";
}

/** Bounds the requests in progress of each address. */
export class RequestLimit {
  readonly #limit: number;
  readonly #counts = new Tally();

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Counts a request until it is `completed`, unless its address has too many. */
  admits(wsi: Wsi, completed: Promise<void>): boolean {
    const address = addressOf(wsi);
    if (address === undefined) return true;
    if (this.#counts.get(address) >= this.#limit) return false;
    this.#counts.count(address, 1);
    const leave = (): void => void this.#counts.count(address, -1);
    completed.then(leave, leave);
    return true;
  }
}
