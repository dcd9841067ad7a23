import { Fifo } from "@netrole/core/internal";
import { type Backend, START } from "./backend.ts";

/** What each waiting payload counts for beside its bytes, so that empty ones are bounded too. */
export const OVERHEAD = 64;

interface Waiting {
  readonly bytes: Uint8Array;
  readonly flags: number;
  readonly length: number | undefined;
}

/** A change of metadata, which must not overtake the messages that were sent before it. */
interface Setting {
  readonly name: string;
  readonly value: string;
}

/** The sends that wait for a connection, or for room on it. */
export class Outgoing {
  #queue = new Fifo<Waiting | Setting>();
  #count = 0;
  /** How many bytes wait. */
  bytes = 0;

  get empty(): boolean {
    return this.#queue.length === 0;
  }

  /** The memory that they stand for. */
  get cost(): number {
    return this.bytes + this.#count * OVERHEAD;
  }

  /** The size of the message that is next to start, if it is known. */
  get nextLength(): number | undefined {
    const next = this.#queue.first;
    return next && "flags" in next && next.flags & START ? next.length : undefined;
  }

  push(item: Waiting | Setting): void {
    this.#queue.push(item);
    this.#count++;
    if ("bytes" in item) this.bytes += item.bytes.length;
  }

  /** Hands `backend` as much as it has room for. */
  flush(backend: Backend): void {
    for (let item; (item = this.#queue.first) && ("name" in item || backend.writable);) {
      this.#shift(item);
      if ("name" in item) backend.setMetadata(item.name, item.value);
      else backend.write(item.bytes, item.flags);
    }
  }

  /** Drops the payloads, and hands `backend` the metadata. */
  drop(backend: Backend): void {
    for (let item; (item = this.#queue.first);) {
      this.#shift(item);
      if ("name" in item) backend.setMetadata(item.name, item.value);
    }
  }

  #shift(item: Waiting | Setting): void {
    this.#queue.shift();
    this.#count--;
    if ("bytes" in item) this.bytes -= item.bytes.length;
  }
}
