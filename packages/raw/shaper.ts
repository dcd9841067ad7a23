import type { CloseReason, Role, Wsi } from "@netrole/core";
import { Connection, type Transport } from "@netrole/core/internal";
import type { TokenBucket } from "./token_bucket.ts";

/** The buckets that each direction's bytes must get past. */
export interface Buckets {
  readonly read: readonly TokenBucket[];
  readonly write: readonly TokenBucket[];
}

const UNCLAIMED: Role = { name: "rate limit", data: () => 0 };

/**
 * A connection on top of `parent` that passes bytes only as fast as `buckets` allow. Being a layer,
 * as TLS is, it suits any role and any driver, and costs other connections nothing.
 */
export function shape(parent: Connection, buckets: Buckets): Connection {
  const shaper = new Shaper(parent, buckets);
  parent.become(shaperRole, shaper);
  shaper.child.establish();
  return shaper.child;
}

const shaperRole: Role<Shaper> = {
  name: "rate limit",
  data: (wsi, bytes) => wsi.data.receive(bytes),
  end: (wsi) => wsi.data.child.receiveEnd(),
  writable: (wsi) => wsi.data.child.transmit(),
  // The site asks the child too, and the child's role decides.
  drain(): void {},
  closed(wsi: Wsi<Shaper>, reason: CloseReason): void {
    // After a close in good order the child may still hold bytes that its role has yet to read.
    if (reason.fault === "none") wsi.data.child.receiveEnd();
    else wsi.data.child.abort(reason);
  },
};

class Shaper implements Transport {
  readonly parent: Connection;
  readonly depth: number;
  readonly child: Connection;
  readonly #buckets: Buckets;
  #reading = true;
  /** Bytes that have been paid for, and not yet offered again by the parent. */
  #credit = 0;

  constructor(parent: Connection, buckets: Buckets) {
    this.parent = parent;
    this.depth = parent.transport.depth + 1;
    this.#buckets = buckets;
    this.child = new Connection(parent.site, this, undefined, UNCLAIMED, undefined);
  }

  receive(bytes: Uint8Array): number {
    const wanted = bytes.length - this.#credit;
    const count = this.#credit + take(this.#buckets.read, wanted, this.#mayRead);
    this.#credit = 0;
    if (count > 0) this.child.receive(bytes.subarray(0, count));
    if (count < bytes.length) this.parent.pause();
    return count;
  }

  write(_wsi: Connection, bytes: Uint8Array): number {
    if (this.parent.congested) return 0;
    const count = take(this.#buckets.write, bytes.length, this.#mayWrite);
    if (count > 0) this.parent.write(bytes.subarray(0, count));
    return count;
  }

  setReading(_wsi: Connection, reading: boolean): void {
    this.#reading = reading;
    if (reading) this.parent.resume();
    else this.parent.pause();
  }

  shutdown(_wsi: Connection, final: boolean): void {
    if (final) this.parent.close();
    else this.parent.end();
  }

  close(_wsi: Connection, reason: CloseReason, orderly: boolean): void {
    for (const bucket of this.#buckets.read) bucket.cancel(this.#mayRead);
    for (const bucket of this.#buckets.write) bucket.cancel(this.#mayWrite);
    if (orderly) this.parent.close(reason);
    else this.parent.abort(reason);
  }

  readonly #mayRead = (): void => {
    if (!this.#reading) return;
    this.#credit += take(this.#buckets.read, this.parent.unread - this.#credit, this.#mayRead);
    this.parent.resume();
  };

  readonly #mayWrite = (): void => this.child.transmit();
}

/** Pays for up to `wanted` bytes in every bucket. If that is not all, `waiter` is called later. */
function take(buckets: readonly TokenBucket[], wanted: number, waiter: () => void): number {
  let count = wanted;
  let tightest: TokenBucket | undefined;
  for (const bucket of buckets) {
    const { allowance } = bucket;
    if (allowance < count) [count, tightest] = [allowance, bucket];
  }
  for (const bucket of buckets) bucket.spend(count);
  tightest?.wait(waiter);
  return count;
}
