import { ByteBuffer, copyBytes, Fifo, onAbort } from "@netrole/core/internal";
import { END, RELATED_END, RELATED_START, START, WHOLE } from "./backend.ts";
import { StreamError } from "./errors.ts";
import { OVERHEAD } from "./outgoing.ts";
import type { PayloadFlags } from "./stream.ts";

/** One shared object for each set of flags, so that a payload allocates none. */
export const FLAGS: readonly PayloadFlags[] = Array.from(
  { length: 32 },
  (_, flags) =>
    Object.freeze({
      start: (flags & START) !== 0,
      end: (flags & END) !== 0,
      relatedStart: (flags & RELATED_START) !== 0,
      relatedEnd: (flags & RELATED_END) !== 0,
    }),
);

/** A payload that waits to be read. */
export interface Arrival {
  readonly bytes: Uint8Array;
  readonly flags: number;
  /** The metadata that came just before it. */
  readonly metadata?: readonly (readonly [string, string])[];
}

/** The point at which the stream came to rest. */
export interface Rest {
  readonly error: Error | undefined;
}

/** Puts payloads together into messages. */
export class Assembly {
  readonly #limit: number;
  readonly #advice: string;
  #held: ByteBuffer | undefined;

  /** `advice` ends the error for a message that is over `limit`. */
  constructor(
    limit: number,
    advice: string = 'Raise "maxMessageSize", or take it payload by payload.',
  ) {
    this.#limit = limit;
    this.#advice = advice;
  }

  /** Returns the message that this payload completes. A whole one is returned as it came. */
  add(bytes: Uint8Array, flags: number): Uint8Array | undefined {
    // A message that was cut off with its connection is dropped here, by the start of the next.
    if (flags & START) this.#held = undefined;
    else if (!this.#held) return undefined;
    if ((this.#held?.length ?? 0) + bytes.length > this.#limit) {
      this.#held = undefined;
      const message = `A message is longer than ${this.#limit} bytes. ${this.#advice}`;
      throw new StreamError("too_large", message);
    }
    if ((flags & WHOLE) === WHOLE) return bytes;
    const held = this.#held ??= new ByteBuffer();
    held.append(bytes, this.#limit);
    if (!(flags & END)) return undefined;
    this.#held = undefined;
    return copyBytes(held.view());
  }
}

/** The payloads that wait for a reader. */
export class Incoming {
  readonly #queue = new Fifo<Arrival>();
  #wake: PromiseWithResolvers<void> | undefined;
  /** The memory that they stand for. */
  cost = 0;

  get empty(): boolean {
    return this.#queue.length === 0;
  }

  push(item: Arrival): void {
    this.#queue.push(item);
    this.cost += OVERHEAD + item.bytes.length;
    this.wake();
  }

  shift(): Arrival | undefined {
    const item = this.#queue.shift();
    if (item) this.cost -= OVERHEAD + item.bytes.length;
    return item;
  }

  /** Resolves at the next `push` or `wake`, or when `signal` aborts. */
  changed(signal: AbortSignal | undefined): Promise<void> {
    const { promise } = this.#wake ??= Promise.withResolvers();
    return signal ? promise.then(onAbort(signal, () => this.wake())) : promise;
  }

  wake(): void {
    this.#wake?.resolve();
    this.#wake = undefined;
  }
}
