import { Fifo, onAbort } from "@netrole/core/internal";

/** What a waiting message is taken to cost beyond its bytes, so that empty ones count too. */
const OVERHEAD = 64;

/** Messages that wait for a reader, or readers that wait for a message. */
export class MessageQueue<Message> {
  /** The memory that the waiting messages take, in bytes. */
  size = 0;
  readonly #messages = new Fifo<{ message: Message; cost: number }>();
  readonly #readers = new Set<PromiseWithResolvers<Message | undefined>>();
  #end: { error: Error | undefined } | undefined;

  push(message: Message, bytes: number): void {
    for (const reader of this.#readers) {
      this.#readers.delete(reader);
      return reader.resolve(message);
    }
    this.#messages.push({ message, cost: bytes + OVERHEAD });
    this.size += bytes + OVERHEAD;
  }

  /** Takes the oldest message, if one waits. */
  shift(): Message | undefined {
    const entry = this.#messages.shift();
    this.size -= entry?.cost ?? 0;
    return entry?.message;
  }

  /** The next message. After the last, it gives nothing or rejects, as `end` was told. */
  read(signal?: AbortSignal): Promise<Message | undefined> {
    if (signal?.aborted) return Promise.reject(signal.reason);
    if (this.size > 0) return Promise.resolve(this.shift());
    if (this.#end?.error) return Promise.reject(this.#end.error);
    if (this.#end) return Promise.resolve(undefined);
    const reader = Promise.withResolvers<Message | undefined>();
    this.#readers.add(reader);
    if (!signal) return reader.promise;
    return reader.promise.finally(onAbort(signal, () => {
      this.#readers.delete(reader);
      reader.reject(signal.reason);
    }));
  }

  /** Says that no more will come. Only the first call counts. */
  end(error?: Error): void {
    this.#end ??= { error };
    for (const reader of this.#readers) {
      if (error) reader.reject(error);
      else reader.resolve(undefined);
    }
    this.#readers.clear();
  }
}
