import { type Context, UsageError } from "@netrole/core";
import { Fifo, isThenable } from "@netrole/core/internal";
import type { QoS } from "../codec/packet_type.ts";
import { type Message, MESSAGE_OVERHEAD } from "../message.ts";
import type { Subscription } from "./api.ts";
import type { MessageHandler } from "./options.ts";

/** What a receiver needs of its client. */
export interface ReceiverOwner {
  readonly context: Context;
  /** Hears that the bytes which wait to be read have changed by `change`. */
  account(change: number): void;
  /** Takes the receiver off its filter. */
  release(receiver: Receiver): Promise<void>;
}

/** The bytes that a waiting message counts as. */
export function costOf({ topic, payload, properties }: Message): number {
  let cost = MESSAGE_OVERHEAD + topic.length + payload.length;
  const { correlationData, contentType, responseTopic, userProperties = [] } = properties;
  cost += (correlationData?.length ?? 0) + (contentType?.length ?? 0) +
    (responseTopic?.length ?? 0);
  for (const [name, value] of userProperties) cost += 64 + name.length + value.length;
  return cost;
}

/** A subscription: hands messages to a handler or a loop, and keeps those that have to wait. */
export class Receiver implements Subscription {
  readonly filter: string;
  qos: QoS = 0;
  readonly #owner: ReceiverOwner;
  readonly #handler: MessageHandler | undefined;
  readonly #queue = new Fifo<Message>();
  readonly #readers = new Fifo<PromiseWithResolvers<IteratorResult<Message>>>();
  #busy = false;
  #ended = false;
  #error: Error | undefined;
  #released: Promise<void> | undefined;

  constructor(owner: ReceiverOwner, filter: string, handler: MessageHandler | undefined) {
    this.#owner = owner;
    this.filter = filter;
    this.#handler = handler;
  }

  /** Whether no more messages will come. */
  get ended(): boolean {
    return this.#ended;
  }

  /** Whether a message would have to wait. */
  get blocked(): boolean {
    return this.#handler ? this.#busy : this.#readers.length === 0;
  }

  deliver(message: Message): void {
    if (this.#ended) return;
    if (this.blocked) {
      this.#queue.push(message);
      this.#owner.account(costOf(message));
    } else if (this.#handler) this.#handle(message);
    else this.#readers.shift()!.resolve({ done: false, value: message });
  }

  /** No more will come. A loop still gets what waits, and then `error` if there is one. */
  end(error?: Error): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#error = error;
    for (let reader; (reader = this.#readers.shift());) reader.resolve(this.#next());
  }

  /** Ends it over something that only concerns it, and makes sure that someone hears. */
  fail(error: Error): void {
    this.end(error);
    if (this.#handler) this.#owner.context.report(error, "an MQTT subscription");
  }

  unsubscribe(): Promise<void> {
    this.end();
    while (this.#take());
    return this.#released ??= this.#owner.release(this);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.unsubscribe();
  }

  [Symbol.asyncIterator](): AsyncIterator<Message> {
    if (this.#handler) {
      throw new UsageError("invalid_state", "This subscription's messages go to its handler.");
    }
    return {
      next: () => this.#next(),
      return: () => this.unsubscribe().then(() => ({ done: true, value: undefined })),
    };
  }

  #next(): Promise<IteratorResult<Message>> {
    const message = this.#take();
    if (message) return Promise.resolve({ done: false, value: message });
    if (this.#error) return Promise.reject(this.#error);
    if (this.#ended) return Promise.resolve({ done: true, value: undefined });
    const reader = Promise.withResolvers<IteratorResult<Message>>();
    this.#readers.push(reader);
    return reader.promise;
  }

  #take(): Message | undefined {
    const message = this.#queue.shift();
    if (message) this.#owner.account(-costOf(message));
    return message;
  }

  #handle(message: Message): void {
    try {
      const result = this.#handler!(message);
      if (isThenable(result)) this.#await(result);
    } catch (error) {
      this.#owner.context.report(error, "an MQTT message handler");
    }
  }

  async #await(result: PromiseLike<unknown>): Promise<void> {
    this.#busy = true;
    try {
      await result;
    } catch (error) {
      this.#owner.context.report(error, "an MQTT message handler");
    }
    this.#busy = false;
    for (let message; !this.#busy && (message = this.#take());) this.#handle(message);
  }
}
