import { UsageError } from "@netrole/core";
import { isThenable, Slab } from "@netrole/core/internal";
import { END, WHOLE } from "./backend.ts";
import { failureOf, interrupted } from "./failure.ts";
import { type Arrival, Assembly, FLAGS, Incoming, type Rest } from "./incoming.ts";
import type { StateDetail, StreamState } from "./state.ts";
import type { Stream, StreamHandlers, StreamOptions } from "./stream.ts";

/** What a receiver needs of its stream. */
interface Owner {
  /** Starts or stops the back end's payloads. */
  flow(on: boolean): unknown;
  /** A reader has come. */
  start(): unknown;
  /** A handler threw. */
  failed(error: unknown, handler: string): void;
}

/** The receiving half of a stream: it hands payloads to a handler or keeps them for a reader. */
export class Receiver {
  /** The metadata, as of the payload that was last handed over. */
  readonly values: Map<string, string> = new Map();
  readonly #stream: Stream;
  readonly #owner: Owner;
  readonly #borrow: boolean;
  readonly #highWatermark: number;
  readonly #assembly: Assembly;
  readonly #incoming = new Incoming();
  /** Where lent payloads are copied to. It is the stream's own, so a view shows no other's bytes. */
  #slab: Slab | undefined;
  #onData: StreamHandlers["data"];
  #onMessage: StreamHandlers["message"];
  #handled = false;
  #paused = false;
  /** Whether a handler's promise is pending. */
  #busy = false;
  #flowing = true;
  #inMessage = false;
  /** Metadata that arrived behind payloads which still wait. */
  #early: [string, string][] | undefined;
  #refusal: Error | undefined;
  /** Set while the stream is at rest. */
  #rest: Rest | undefined;
  /** The rest that it comes to, unless what waits to be sent makes another connection. */
  #due: Rest | undefined;
  #ended = false;

  constructor(
    stream: unknown,
    options: Pick<StreamOptions, "borrow" | "maxMessageSize">,
    highWatermark: number,
    owner: Owner,
  ) {
    this.#stream = stream as Stream;
    this.#owner = owner;
    this.#borrow = options.borrow ?? false;
    this.#highWatermark = highWatermark;
    this.#assembly = new Assembly(options.maxMessageSize ?? 16 * 1024 * 1024);
  }

  setHandlers(handlers: StreamHandlers): void {
    this.#onData = handlers.data;
    this.#onMessage = handlers.message;
    this.#handled = Boolean(handlers.data ?? handlers.message);
    if (!this.#incoming.empty) queueMicrotask(() => this.#drain());
  }

  setPaused(paused: boolean): void {
    this.#paused = paused;
    if (paused) this.#regulate();
    else queueMicrotask(() => this.#drain());
  }

  metadata(name: string, value: string): void {
    if (this.#incoming.empty) this.values.set(name, value);
    else (this.#early ??= []).push([name, value]);
  }

  data(bytes: Uint8Array, flags: number, owned: boolean = false): void {
    if (this.#ended) return;
    if (flags & WHOLE) this.#inMessage = !(flags & END);
    if (this.#handled && !this.#busy && !this.#paused && this.#incoming.empty) {
      return this.#deliver(bytes, flags, owned || this.#borrow);
    }
    this.#incoming.push({ bytes: owned ? bytes : this.#copy(bytes), flags, metadata: this.#early });
    this.#early = undefined;
    this.#regulate();
  }

  /** Follows the stream's states, to learn when it comes to rest. `more` says that sends wait. */
  state(state: StreamState, detail: StateDetail, more: boolean): void {
    const { type } = this.#stream;
    if (state === "QOS_NACK_REMOTE") this.#refusal = failureOf(type, state, detail);
    else if (state === "ALL_RETRIES_FAILED") this.#comeToRest(failureOf(type, state, detail));
    else if (state === "DISCONNECTED" && !detail.retrying) {
      const cut = this.#inMessage ? interrupted(type) : undefined;
      this.#due = { error: this.#refusal ?? detail.error ?? cut };
      if (!more) this.sendsOver();
    }
  }

  /** No sends wait now. If they were only the rest of a lost message, they made no connection. */
  sendsOver(): void {
    if (this.#due) this.#comeToRest(this.#due.error);
  }

  /** The stream is at work again. */
  wake(): void {
    if (!this.#ended) this.#rest = this.#due = undefined;
  }

  /** The stream was destroyed. What waits can still be read. */
  end(error: Error | undefined): void {
    this.#ended = true;
    if (error || !this.#rest) this.#rest = { error };
    this.#incoming.wake();
  }

  /** The next payload, or nothing once the stream is at rest. */
  async next(signal?: AbortSignal): Promise<Arrival | undefined> {
    this.#beginRead();
    for (;;) {
      signal?.throwIfAborted();
      const item = this.#take();
      if (item || this.#atRest()) return item;
      await this.#incoming.changed(signal);
    }
  }

  /** The next whole message, or nothing once the stream is at rest. */
  async message(signal?: AbortSignal): Promise<Uint8Array | undefined> {
    this.#beginRead();
    for (;;) {
      signal?.throwIfAborted();
      const item = this.#take();
      const message = item && this.#assembly.add(item.bytes, item.flags);
      if (message || (!item && this.#atRest())) return message;
      if (!item) await this.#incoming.changed(signal);
    }
  }

  #beginRead(): void {
    if (this.#handled) {
      const message = 'A stream with a "data" or "message" handler cannot be read as well.';
      throw new UsageError("invalid_state", message);
    }
    this.#owner.start();
  }

  /** Whether the stream is at rest. It throws the failure that brought it there. */
  #atRest(): boolean {
    if (this.#rest?.error) throw this.#rest.error;
    return this.#rest !== undefined;
  }

  #comeToRest(error: Error | undefined): void {
    this.#refusal = this.#due = undefined;
    this.#inMessage = false;
    this.#rest = { error };
    this.#incoming.wake();
  }

  #take(): Arrival | undefined {
    const item = this.#incoming.shift();
    const metadata = item ? item.metadata : this.#early;
    if (metadata) { for (const [name, value] of metadata) this.values.set(name, value); }
    if (!item) this.#early = undefined;
    this.#regulate();
    return item;
  }

  #deliver(bytes: Uint8Array, flags: number, keep: boolean): void {
    const data = this.#onData, message = this.#onMessage;
    try {
      let result;
      if (data) result = data(this.#stream, keep ? bytes : this.#copy(bytes), FLAGS[flags & 31]);
      else {
        const whole = this.#assembly.add(bytes, flags);
        if (!whole) return;
        result = message!(this.#stream, keep || whole !== bytes ? whole : this.#copy(whole));
      }
      if (result !== undefined && isThenable(result)) this.#await(result);
    } catch (error) {
      this.#owner.failed(error, data ? "data" : "message");
    }
  }

  #copy(bytes: Uint8Array): Uint8Array {
    return (this.#slab ??= new Slab()).copy(bytes);
  }

  #await(result: PromiseLike<unknown>): void {
    this.#busy = true;
    this.#regulate();
    result.then(() => {
      this.#busy = false;
      this.#drain();
    }, (error) => this.#owner.failed(error, this.#onData ? "data" : "message"));
  }

  #drain(): void {
    while (this.#handled && !this.#busy && !this.#paused && !this.#ended) {
      const item = this.#take();
      if (!item) break;
      this.#deliver(item.bytes, item.flags, true);
    }
    this.#regulate();
  }

  #regulate(): void {
    const limit = this.#flowing ? this.#highWatermark : this.#highWatermark / 4;
    const flowing = !this.#paused && !this.#busy && this.#incoming.cost <= limit;
    if (flowing === this.#flowing) return;
    this.#flowing = flowing;
    this.#owner.flow(flowing);
  }
}
