import { Fifo } from "@netrole/core/internal";
import { NetlinkError } from "./errors.ts";
import type { NetlinkEvent } from "./tables.ts";

/** The events that one `for await` loop has yet to read. */
export class EventReader implements AsyncIterableIterator<NetlinkEvent> {
  readonly #limit: number;
  readonly #leave: () => void;
  readonly #readers = new Fifo<PromiseWithResolvers<IteratorResult<NetlinkEvent>>>();
  #events = new Fifo<NetlinkEvent>();
  #ended = false;
  #error: Error | undefined;

  /** `leave` is called once it wants no more. */
  constructor(limit: number, leave: () => void) {
    this.#limit = limit;
    this.#leave = leave;
  }

  push(event: NetlinkEvent): void {
    if (this.#readers.length > 0) return this.#readers.shift()!.resolve({ value: event });
    if (this.#events.length < this.#limit) return this.#events.push(event);
    // The kernel cannot be made to wait, and the mirror must not fall behind for one slow reader.
    const message = `More than ${this.#limit} events wait to be read. Read faster, raise ` +
      `"maxQueued", or take them in the "change" handler.`;
    this.end(new NetlinkError("overflow", message));
  }

  /** No more will come. `error` is thrown once those that wait have been read. */
  end(error?: Error): void {
    this.#ended = true;
    this.#error = error;
    this.#leave();
    while (this.#readers.length > 0) this.#readers.shift()!.resolve(this.next());
  }

  next(): Promise<IteratorResult<NetlinkEvent>> {
    if (this.#events.length > 0) return Promise.resolve({ value: this.#events.shift()! });
    if (this.#error) return Promise.reject(this.#error);
    if (this.#ended) return Promise.resolve({ done: true, value: undefined });
    const reader = Promise.withResolvers<IteratorResult<NetlinkEvent>>();
    this.#readers.push(reader);
    return reader.promise;
  }

  return(): Promise<IteratorResult<NetlinkEvent>> {
    this.#events = new Fifo();
    this.end();
    return this.next();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
