import { ConnectionError, UsageError } from "@netrole/core";
import { Fifo, isThenable } from "@netrole/core/internal";
import { MAX_MESSAGE_SIZE } from "./limits.ts";
import type { Link } from "./link.ts";
import type { Message, Received } from "./message.ts";

/** Something that is listened to. Disposing it stops that. */
export interface Watch extends AsyncDisposable {
  /** Stops listening at once, and resolves when the bus has been told. */
  close(): Promise<void>;
}

/**
 * Messages that match a rule. Without a listener, iterate over it: the loop ends when either it or
 * the connection is closed, and throws if the connection is lost.
 */
export interface Subscription<Args extends unknown[] = unknown[]>
  extends Watch, AsyncIterable<Message<Args>> {}

/** Takes each message. While a promise that it returns is pending, the next ones wait. */
export type MessageListener<Args extends unknown[] = unknown[]> = (
  message: Message<Args>,
) => unknown;

// In bytes that wait. The overhead is that of a message with no values.
const OVERHEAD = 256, HIGH_WATERMARK = 256 * 1024, MAX_QUEUED = MAX_MESSAGE_SIZE;

/** Hands messages to one listener or iterator, in order, at its own pace. */
export class Subscriber implements Subscription {
  readonly #link: Link;
  readonly #listener: MessageListener | undefined;
  readonly #unsubscribe: () => Promise<void>;
  readonly #queue = new Fifo<Received>();
  #size = 0;
  #behind = false;
  /** Whether an async listener or an iterator is at work. */
  #busy = false;
  #wake: (() => void) | undefined;
  #ended = false;
  #error: Error | undefined;
  #closed: Promise<void> | undefined;

  constructor(link: Link, listener: MessageListener | undefined, unsubscribe: () => Promise<void>) {
    this.#link = link;
    this.#listener = listener;
    this.#unsubscribe = unsubscribe;
  }

  push(message: Received): void {
    if (this.#ended) return;
    if (this.#listener && !this.#busy) {
      const pending = this.#tell(message);
      if (pending) this.#catchUp(message, pending);
      return;
    }
    if (this.#size > MAX_QUEUED) return this.#overflow();
    message.lease?.retain();
    this.#queue.push(message);
    this.#count(message.size + OVERHEAD);
    this.#wake?.();
  }

  /** No more will come. What waits is still handed over, and then an iterator throws `error`. */
  end(error: Error | undefined): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#error = error;
    // Nobody may ever come for these, so their descriptors cannot wait.
    for (let left = this.#busy ? 0 : this.#queue.length; left > 0; left--) {
      const message = this.#queue.shift()!;
      message.lease?.release();
      this.#queue.push({ ...message, lease: undefined });
    }
    this.#count(0);
    this.#wake?.();
  }

  close(): Promise<void> {
    this.end(undefined);
    for (let message; (message = this.#shift());) message.lease?.release();
    return this.#closed ??= this.#unsubscribe();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Message> {
    if (this.#listener || this.#busy) {
      throw new UsageError("invalid_state", "A subscription takes one listener or one loop.");
    }
    this.#busy = true;
    try {
      while (this.#queue.length > 0 || !this.#ended) {
        const message = this.#shift();
        try {
          if (message) yield message;
          else await new Promise<void>((resolve) => this.#wake = resolve);
        } finally {
          this.#wake = undefined;
          message?.lease?.release();
        }
      }
      if (this.#error) throw this.#error;
    } finally {
      await this.close();
    }
  }

  #tell(message: Received): Promise<unknown> | undefined {
    try {
      const result = this.#listener!(message);
      if (isThenable(result)) return Promise.resolve(result).catch((error) => this.#report(error));
    } catch (error) {
      this.#report(error);
    }
  }

  async #catchUp(first: Received, pending: Promise<unknown>): Promise<void> {
    this.#busy = true;
    first.lease?.retain();
    await pending;
    first.lease?.release();
    for (let message; (message = this.#shift());) {
      await this.#tell(message);
      message.lease?.release();
    }
    this.#busy = false;
  }

  #shift(): Received | undefined {
    const message = this.#queue.shift();
    if (message) this.#count(-message.size - OVERHEAD);
    return message;
  }

  #count(change: number): void {
    this.#size += change;
    const behind = !this.#ended &&
      this.#size > (this.#behind ? HIGH_WATERMARK / 4 : HIGH_WATERMARK);
    if (behind === this.#behind) return;
    this.#behind = behind;
    this.#link.behind += behind ? 1 : -1;
    this.#link.regulate();
  }

  #overflow(): void {
    const message = "A subscription has ended, as 128 MiB of its messages were not read.";
    const error = new ConnectionError({ code: "overflow", fault: "local", message });
    if (this.#listener) this.#report(error);
    this.end(error);
    this.#closed ??= this.#unsubscribe();
  }

  #report(error: unknown): void {
    this.#link.wsi.context.report(error, "a D-Bus listener");
  }
}
