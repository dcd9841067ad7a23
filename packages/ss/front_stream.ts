import {
  type Binary,
  type Context,
  type DrainOptions,
  type SendResult,
  Sul,
  UsageError,
} from "@netrole/core";
import { checkOptions, DRAIN_RULES, is, onAbort } from "@netrole/core/internal";
import { type Backend, FROM_POLICY, type Frontend } from "./backend.ts";
import { StreamError } from "./errors.ts";
import { destroyed, failureOf } from "./failure.ts";
import { FLAGS } from "./incoming.ts";
import { Receiver } from "./receiver.ts";
import { Sender } from "./sender.ts";
import {
  isConnected,
  isEvent,
  NO_DETAIL,
  type StateDetail,
  type StateName,
  type StreamState,
} from "./state.ts";
import type {
  Payload,
  SendOptions,
  Stream,
  StreamHandlers,
  StreamOptions,
  WaitOptions,
} from "./stream.ts";
import { HANDLER_RULES } from "./stream_rules.ts";
import { Watchers } from "./watchers.ts";
import { readableOf, writableOf } from "./web_streams.ts";

/** The one object that users hold, over any {@linkcode Backend}. The caller checks `options`. */
export class FrontStream<Name extends string = string, Data = unknown>
  implements Stream<Name, Data> {
  readonly type: string;
  readonly context: Context;
  readonly closed: Promise<Error | undefined>;
  user: Data;

  readonly #backend: Backend;
  readonly #receiver: Receiver;
  readonly #sender: Sender;
  readonly #settle: (error: Error | undefined) => void;
  readonly #watchers = new Watchers();
  #handlers: StreamHandlers<Name, Data> = {};
  #state: StateName | undefined;
  #destroyed = false;
  #closing: Promise<void> | undefined;
  /** Whether it has ever been asked for a connection. */
  #started = false;
  #readable: ReadableStream<Uint8Array> | undefined;
  #writable: WritableStream<string | Binary> | undefined;

  constructor(
    context: Context,
    type: string,
    options: StreamOptions<Name, Data>,
    open: (front: Frontend) => Backend,
  ) {
    options.signal?.throwIfAborted();
    this.type = type;
    this.context = context;
    this.user = options.user as Data;
    const { highWatermark = 256 * 1024 } = options;
    const { promise, resolve } = Promise.withResolvers<Error | undefined>();
    this.closed = promise;
    this.#settle = resolve;
    const receiver = this.#receiver = new Receiver(this, options, highWatermark, {
      flow: (on) => this.#destroyed || (on ? this.#backend.resume() : this.#backend.pause()),
      start: () => this.#started || this.connect(),
      failed: (error, source) => this.#fail(error, source),
    });
    this.#adopt(options);
    this.#backend = open({
      state: (state, detail = NO_DETAIL) => this.#onState(state, detail),
      data: (bytes, flags, owned) => receiver.data(bytes, flags, owned),
      writable: () => this.#onWritable(),
      metadata: (name, value) => receiver.metadata(name, value),
      perf: (json) => this.#call("perf", () => this.#handlers.perf?.(this, JSON.parse(json))),
    });
    this.#sender = new Sender(this.#backend, options, highWatermark, {
      context,
      asked: () => this.#wake(),
      pulled: () => this.#call("writable", () => this.#handlers.writable?.(this)),
    });
    try {
      for (const [name, value] of Object.entries(options.metadata ?? {})) {
        if (value !== undefined) this.setMetadata(name as Name, value as string);
      }
    } catch (error) {
      this.#backend.destroy();
      throw error;
    }
    const { signal } = options;
    if (signal) promise.then(onAbort(signal, () => this.fail(signal.reason)));
  }

  get state(): StateName {
    return this.#state ?? "CREATING";
  }

  get payloadFormat(): string | undefined {
    return this.#backend.payloadFormat;
  }

  /** All of its metadata. */
  get allMetadata(): ReadonlyMap<string, string> {
    return this.#receiver.values;
  }

  getMetadata(name: Name): string | undefined {
    return this.#receiver.values.get(name.endsWith(":") ? name.toLowerCase() : name);
  }

  setMetadata(name: Name, value: string): void {
    if (typeof value !== "string") {
      throw new UsageError("invalid_argument", `The metadata "${name}" must be a string.`);
    }
    if (this.#destroyed) return;
    this.#sender.setMetadata(name, value);
    this.#receiver.values.set(name.endsWith(":") ? name.toLowerCase() : name, value);
  }

  connect(): void {
    if (this.#destroyed) return;
    this.#wake();
    this.#backend.connect();
  }

  disconnect(): void {
    if (!this.#destroyed) this.#backend.disconnect();
  }

  send(data: string | Binary, options?: SendOptions): SendResult {
    return this.#sender.send(data, options);
  }

  requestSend(length?: number): void {
    if (!this.#handlers.writable) {
      throw new UsageError("invalid_state", 'requestSend needs a "writable" handler to call.');
    }
    this.#sender.pull(length);
  }

  get bufferedAmount(): number {
    return this.#sender.bufferedAmount;
  }

  get ready(): Promise<void> {
    return this.#sender.ready;
  }

  get writable(): WritableStream<string | Binary> {
    return this.#writable ??= writableOf(this, this.#watchers);
  }

  async *[Symbol.asyncIterator](): AsyncIterableIterator<Payload> {
    for (let next; (next = await this.#receiver.next());) {
      const { start, end, relatedStart, relatedEnd } = FLAGS[next.flags & 31];
      yield { bytes: next.bytes, start, end, relatedStart, relatedEnd };
    }
  }

  read(options?: WaitOptions): Promise<Uint8Array | undefined> {
    return this.#receiver.message(options?.signal);
  }

  async *messages(): AsyncIterableIterator<Uint8Array> {
    for (let message; (message = await this.read());) yield message;
  }

  get readable(): ReadableStream<Uint8Array> {
    return this.#readable ??= readableOf(this, this.#receiver);
  }

  pause(): void {
    this.#receiver.setPaused(true);
  }

  resume(): void {
    this.#receiver.setPaused(false);
  }

  until(states: StreamState | readonly StreamState[], options?: WaitOptions): Promise<StreamState> {
    const wanted = [states].flat();
    if (this.#state === "DESTROYING") return Promise.reject(destroyed(this.type));
    if (wanted.includes("CONNECTED") && isConnected(this.#state)) {
      return Promise.resolve("CONNECTED");
    }
    return this.#watchers.until(this.type, wanted, options?.signal);
  }

  startTimeout(delay?: number): void {
    checkOptions("startTimeout", { delay }, { delay: is.duration });
    if (!this.#destroyed) this.#backend.startTimeout(delay ?? FROM_POLICY);
  }

  cancelTimeout(): void {
    this.startTimeout(Infinity);
  }

  setHandlers(handlers: StreamHandlers<Name, Data>): void {
    checkOptions("setHandlers", handlers, HANDLER_RULES);
    this.#adopt(handlers);
  }

  close(options: DrainOptions = {}): Promise<void> {
    checkOptions("close", options, DRAIN_RULES);
    return this.#closing ??= this.#close(options);
  }

  destroy(): void {
    this.fail(undefined);
  }

  /** Destroys it, with `error` as the reason that its readers and `closed` are given. */
  fail(error: Error | undefined): void {
    if (this.#destroyed) return;
    this.#stop(error);
    this.#backend.destroy();
    // Later, so that a handler which destroys its stream is not entered again.
    queueMicrotask(() => this.#finish(error));
  }

  ref(): void {
    if (!this.#destroyed) this.#backend.setRef(true);
  }

  unref(): void {
    if (!this.#destroyed) this.#backend.setRef(false);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Lets readers finish, where the peer will send no more but still listens. */
  protected endInput(): void {
    this.#receiver.end(undefined);
  }

  async #close({ timeout = 10_000, signal }: DrainOptions): Promise<void> {
    const message = `"${this.type}" was closed with payloads still unsent after ${timeout} ms.`;
    let lost: Error | undefined;
    const sul = new Sul(
      this.context.scheduler,
      () => this.fail(lost = new StreamError("timeout", message)),
    );
    sul.schedule(timeout * 1000);
    const flushed = this.#destroyed ? undefined : this.#sender.finish();
    const forget = onAbort(signal, () => this.fail(signal!.reason));
    const unsent = flushed && await flushed;
    const settled = unsent || this.#destroyed ? undefined : this.#backend.settle?.();
    const refusal = settled && await settled;
    sul.cancel();
    forget();
    lost ??= unsent ?? refusal;
    this.fail(lost);
    await this.closed;
    if (lost) throw lost;
  }

  #adopt(handlers: StreamHandlers<Name, Data>): void {
    if (handlers.data && handlers.message) {
      throw new UsageError("invalid_option", 'Give a "data" or a "message" handler, not both.');
    }
    this.#handlers = handlers;
    this.#receiver.setHandlers(handlers as StreamHandlers);
  }

  #wake(): void {
    this.#started = true;
    this.#receiver.wake();
  }

  #onState(state: StreamState, detail: StateDetail): void {
    if (this.#destroyed) return;
    if (state === "DESTROYING") {
      this.#stop(detail.error);
      return this.#finish(detail.error);
    }
    if (state === "CONNECTING") this.#wake();
    if (state === "ALL_RETRIES_FAILED") this.#sender.giveUp(failureOf(this.type, state, detail));
    this.#receiver.state(state, detail, this.#sender.busy);
    this.#report(state, detail);
  }

  #report(state: StreamState, detail: StateDetail): void {
    if (!isEvent(state)) this.#state = state as StateName;
    if (this.#handlers.state) this.#call("state", () => this.#handlers.state!(this, state, detail));
    if (this.#watchers.size === 0) return;
    for (const watcher of this.#watchers) watcher(state, detail);
  }

  #onWritable(): void {
    if (this.#destroyed) return;
    this.#sender.writable();
    if (!this.#destroyed && !this.#sender.busy) this.#receiver.sendsOver();
  }

  #stop(error: Error | undefined): void {
    this.#destroyed = true;
    this.#receiver.end(error);
    this.#sender.stop(() => error ?? destroyed(this.type));
  }

  #finish(error: Error | undefined): void {
    if (isConnected(this.#state)) this.#report("DISCONNECTED", NO_DETAIL);
    this.#report("DESTROYING", error ? { error } : NO_DETAIL);
    this.#settle(error);
  }

  #call(name: string, handler: () => unknown): void {
    try {
      const result = handler();
      if (result instanceof Promise) result.catch((error) => this.#fail(error, name));
    } catch (error) {
      this.#fail(error, name);
    }
  }

  #fail(error: unknown, handler: string): void {
    this.context.report(error, `the ${handler} handler of the stream "${this.type}"`);
    this.fail(error instanceof Error ? error : new Error(String(error)));
  }
}
