import { UsageError } from "@netrole/core";
import { Fifo, onAbort } from "@netrole/core/internal";
import type { CloseInfo, Message } from "./socket.ts";

/** What is taken in ahead of the reader. Each message counts for its size and this overhead. */
const READ_AHEAD = 64 * 1024, OVERHEAD = 64;

/** Takes the messages of a socket whose protocol has no `message` handler. */
export interface Consumer {
  /** While a promise from this is pending, reading pauses. */
  message(data: Message): unknown;
  /** There is room to send again. */
  drained?(): void;
  /** The socket has closed for good, and every message has been handed over. */
  closed?(info: CloseInfo): void;
  /** The listener is shutting down. With this, closing the socket is up to the consumer. */
  shutDown?(): void;
}

/** An inbox's socket. */
export interface InboxHost {
  hold(): void;
  unhold(): void;
  /** A consumer threw or rejected. */
  handlerFailed(error: unknown, name: string): void;
}

/** Keeps messages until they are asked for, and pauses reading while enough of them wait. */
export class Inbox {
  consumer: Consumer | undefined;
  readonly #host: InboxHost;
  readonly #messages = new Fifo<Message>();
  #weight = 0;
  #holding = false;
  /** Whether the consumer is busy with a message. */
  #busy = false;
  #iterating = false;
  #closing = false;
  #end: CloseInfo | undefined;
  #wake: (() => void) | undefined;

  constructor(host: InboxHost) {
    this.#host = host;
  }

  push(message: Message): void {
    if (this.#abandoned && this.#weight >= READ_AHEAD) return;
    this.#messages.push(message);
    this.#weight += message.length + OVERHEAD;
    this.#wake?.();
    this.#feed();
  }

  /** This end is closing. If nobody reads, what does not fit is dropped, to reach the peer's reply. */
  abandon(): void {
    this.#closing = true;
    this.#regulate();
  }

  get #abandoned(): boolean {
    return this.#closing && !this.consumer && !this.#iterating;
  }

  end(info: CloseInfo): void {
    this.#end = info;
    this.#wake?.();
    this.#feed();
  }

  /** Hands every message to `consumer`, starting at the end of this turn's own work. */
  attach(consumer: Consumer): void {
    this.#claim();
    this.consumer = consumer;
    this.#busy = true;
    queueMicrotask(this.#proceed);
  }

  /** The messages, ending when the socket closes and throwing if that was through a fault. */
  iterate(): AsyncIterableIterator<Message> {
    this.#claim();
    this.#iterating = true;
    let active = true;
    let last: Promise<unknown> = Promise.resolve();
    const stop = (): IteratorResult<Message> => {
      if (active) this.#iterating = active = false;
      this.#regulate();
      this.#wake?.();
      return { done: true, value: undefined };
    };
    const step = async (): Promise<IteratorResult<Message>> => {
      while (active && this.#messages.length === 0 && !this.#end) {
        await new Promise<void>((resolve) => this.#wake = resolve);
      }
      if (active && this.#messages.length > 0) {
        const value = this.#shift();
        this.#regulate();
        return { done: false, value };
      }
      const { fault, error } = (active && this.#end) || {};
      const result = stop();
      if (fault === "peer" || fault === "network") throw error;
      return result;
    };
    return {
      next: () => last = last.then(step, step),
      return: () => Promise.resolve(stop()),
      [Symbol.asyncIterator](): AsyncIterableIterator<Message> {
        return this;
      },
    } as AsyncIterableIterator<Message>;
  }

  /** One turn of `iterate`. Giving up takes no message. */
  async read(signal: AbortSignal | undefined): Promise<Message | undefined> {
    signal?.throwIfAborted();
    const messages = this.iterate();
    const forget = onAbort(signal, () => messages.return!());
    try {
      const { done, value } = await messages.next();
      if (done) signal?.throwIfAborted();
      return value;
    } finally {
      forget();
      messages.return!();
    }
  }

  #claim(): void {
    if (!this.consumer && !this.#iterating) return;
    throw new UsageError("invalid_state", "The socket's messages already have a reader.");
  }

  #shift(): Message {
    const message = this.#messages.shift()!;
    this.#weight -= message.length + OVERHEAD;
    return message;
  }

  readonly #proceed = (): void => {
    this.#busy = false;
    this.#feed();
  };

  #feed(): void {
    const { consumer } = this;
    const failed = (error: unknown): void => this.#host.handlerFailed(error, "message");
    while (consumer && !this.#busy && this.#messages.length > 0) {
      try {
        const pending = consumer.message(this.#shift());
        if (!(pending instanceof Promise)) continue;
        this.#busy = true;
        pending.catch(failed).then(this.#proceed);
      } catch (error) {
        failed(error);
      }
    }
    this.#regulate();
    if (consumer && !this.#busy && this.#end) consumer.closed?.(this.#end);
  }

  #regulate(): void {
    const hold = this.#busy || (this.#weight >= READ_AHEAD && !this.#abandoned);
    if (hold === this.#holding) return;
    this.#holding = hold;
    if (hold) this.#host.hold();
    else this.#host.unhold();
  }
}
