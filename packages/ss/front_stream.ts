import { type Binary, type Context, type SendResult, Sul, UsageError } from "@netrole/core";
import {
  checkOptions,
  copyBytes,
  EMPTY,
  encodeUtf8,
  is,
  onAbort,
  type Rules,
  viewBytes,
} from "@netrole/core/internal";
import { type Backend, END, FROM_POLICY, type Frontend, START } from "./backend.ts";
import { StreamError } from "./errors.ts";
import { FLAGS } from "./incoming.ts";
import { Outgoing } from "./outgoing.ts";
import { Receiver } from "./receiver.ts";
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
import { failureOf, interrupted } from "./failure.ts";

/** Rules for {@linkcode StreamHandlers}. */
export const HANDLER_RULES: Rules<StreamHandlers> = {
  state: is.function,
  data: is.function,
  message: is.function,
  writable: is.function,
  perf: is.function,
};

/** Rules for {@linkcode StreamOptions}. */
export const STREAM_RULES: Rules<StreamOptions> = {
  ...HANDLER_RULES,
  metadata: is.object,
  user: is.anything,
  signal: is.object,
  borrow: is.boolean,
  maxMessageSize: is.count,
  highWatermark: is.count,
  maxBuffered: is.count,
  classes: is.between(0, 0xffff_ffff),
};

const RESOLVED = Promise.resolve();

/** The one object that users hold, over any {@linkcode Backend}. The caller checks `options`. */
export class FrontStream<Name extends string = string, Data = unknown>
  implements Stream<Name, Data> {
  readonly type: string;
  readonly context: Context;
  readonly closed: Promise<Error | undefined>;
  user: Data;

  readonly #backend: Backend;
  readonly #receiver: Receiver;
  readonly #outgoing = new Outgoing();
  readonly #highWatermark: number;
  readonly #maxBuffered: number;
  readonly #settle: (error: Error | undefined) => void;
  readonly #watchers = new Set<(state: StreamState, detail: StateDetail) => void>();
  #handlers: StreamHandlers<Name, Data> = {};
  #state: StateName | undefined;
  #destroyed = false;
  #closing: Promise<void> | undefined;
  /** Whether it has ever been asked for a connection. */
  #started = false;
  #inMessage = false;
  /** Whether the start of the message under way was dropped, when the retries ran out. */
  #abandoned = false;
  /** What `requestSend` asked for: the length, or -1 for none. */
  #pull: number | undefined;
  #room: PromiseWithResolvers<void> | undefined;
  #flushed: ((error?: Error) => void) | undefined;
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
    this.#highWatermark = options.highWatermark ?? 256 * 1024;
    this.#maxBuffered = options.maxBuffered ?? 32 * 1024 * 1024;
    const { promise, resolve } = Promise.withResolvers<Error | undefined>();
    this.closed = promise;
    this.#settle = resolve;
    const receiver = this.#receiver = new Receiver(this, options, this.#highWatermark, {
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
    if (this.#outgoing.empty) this.#backend.setMetadata(name, value);
    else {
      this.#backend.checkMetadata?.(name, value);
      this.#outgoing.push({ name, value });
    }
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
    const bytes = typeof data === "string" ? encodeUtf8(data) : viewBytes(data);
    if (!bytes) throw new UsageError("invalid_argument", "send takes a string or binary data.");
    const outgoing = this.#outgoing;
    if (this.#destroyed || this.#closing || outgoing.cost > this.#maxBuffered) return "refused";
    const end = options?.end ?? true;
    const flags = (this.#inMessage ? 0 : START) | (end ? END : 0);
    const length = end ? bytes.length : checkLength(options?.length);
    this.#inMessage = !end;
    if (this.#abandoned) {
      this.#abandoned = !end;
      return "refused";
    }
    const backend = this.#backend;
    if (outgoing.empty && backend.writable) {
      if (flags === START && length !== undefined) backend.requestWrite(length);
      backend.write(bytes, flags);
      return "ok";
    }
    const first = outgoing.empty;
    outgoing.push({ bytes: typeof data === "string" ? bytes : copyBytes(bytes), flags, length });
    if (first) {
      this.#wake();
      backend.requestWrite(outgoing.nextLength);
    }
    return outgoing.cost > this.#highWatermark ? "congested" : "ok";
  }

  requestSend(length?: number): void {
    if (!this.#handlers.writable) {
      throw new UsageError("invalid_state", 'requestSend needs a "writable" handler to call.');
    }
    if (this.#destroyed) return;
    this.#pull = checkLength(length) ?? -1;
    this.#wake();
    if (this.#outgoing.empty) this.#backend.requestWrite(length);
  }

  get bufferedAmount(): number {
    return this.#outgoing.bytes;
  }

  get ready(): Promise<void> {
    if (this.#destroyed || this.#outgoing.cost <= this.#highWatermark) return RESOLVED;
    return (this.#room ??= Promise.withResolvers()).promise;
  }

  get writable(): WritableStream<string | Binary> {
    const put = (data: string | Binary, end: boolean): Promise<void> => {
      if (this.send(data, { end }) === "refused") throw this.#gone();
      return this.ready;
    };
    return this.#writable ??= new WritableStream({
      start: (controller) => {
        this.#watchers.add((state, detail) => {
          if (state === "ALL_RETRIES_FAILED") controller.error(failureOf(this.type, state, detail));
        });
      },
      write: (data) => put(data, false),
      close: () => put(EMPTY, true),
      abort: (reason) => this.fail(reason),
    });
  }

  async *[Symbol.asyncIterator](): AsyncIterableIterator<Payload> {
    for (let next; (next = await this.#receiver.next());) {
      yield { bytes: next.bytes, ...FLAGS[next.flags & 31] };
    }
  }

  read(options?: WaitOptions): Promise<Uint8Array | undefined> {
    return this.#receiver.message(options?.signal);
  }

  async *messages(): AsyncIterableIterator<Uint8Array> {
    for (let message; (message = await this.read());) yield message;
  }

  get readable(): ReadableStream<Uint8Array> {
    let cancelled = false;
    let inMessage = false;
    return this.#readable ??= new ReadableStream({
      pull: async (controller) => {
        let next;
        do {
          next = await this.#receiver.next();
          // Bytes have no way to say that a retry starts the message again.
          if (next && inMessage && next.flags & START) throw interrupted(this.type);
          if (next && next.flags & (START | END)) inMessage = !(next.flags & END);
        } while (next?.bytes.length === 0);
        if (next) controller.enqueue(next.bytes);
        else if (!cancelled) controller.close();
      },
      cancel: () => {
        cancelled = true;
        this.destroy();
      },
    }, { highWaterMark: 0 });
  }

  pause(): void {
    this.#receiver.setPaused(true);
  }

  resume(): void {
    this.#receiver.setPaused(false);
  }

  until(states: StreamState | readonly StreamState[], options?: WaitOptions): Promise<StreamState> {
    const wanted = [states].flat();
    if (this.#state === "DESTROYING") return Promise.reject(this.#gone());
    const { promise, resolve, reject } = Promise.withResolvers<StreamState>();
    const watcher = (state: StreamState, detail: StateDetail): void => {
      if (wanted.includes(state)) resolve(state);
      else if (state === "DESTROYING") reject(detail.error ?? this.#gone());
      else if (
        state === "ALL_RETRIES_FAILED" ||
        (state === "QOS_NACK_REMOTE" && wanted.includes("QOS_ACK_REMOTE"))
      ) reject(failureOf(this.type, state, detail));
    };
    this.#watchers.add(watcher);
    const forget = onAbort(options?.signal, () => reject(options!.signal!.reason));
    const done = (): void => {
      this.#watchers.delete(watcher);
      forget();
    };
    promise.then(done, done);
    return promise;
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

  close(options: { timeout?: number } = {}): Promise<void> {
    checkOptions("close", options, { timeout: is.count });
    return this.#closing ??= this.#close(options.timeout ?? 10_000);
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

  async #close(timeout: number): Promise<void> {
    let unsent: Error | undefined;
    if (!this.#outgoing.empty && !this.#destroyed) {
      const { promise, resolve } = Promise.withResolvers<Error | undefined>();
      const message = `"${this.type}" was closed with payloads still unsent after ${timeout} ms.`;
      const sul = new Sul(
        this.context.scheduler,
        () => resolve(new StreamError("timeout", message)),
      );
      sul.schedule(timeout * 1000);
      this.#flushed = resolve;
      unsent = await promise;
      sul.cancel();
    }
    this.fail(unsent);
    await this.closed;
    if (unsent) throw unsent;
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
    if (state === "ALL_RETRIES_FAILED") {
      this.#pull = undefined;
      this.#abandoned = this.#inMessage;
      if (!this.#outgoing.empty) this.#flushed?.(failureOf(this.type, state, detail));
      this.#outgoing.drop(this.#backend);
      this.#makeRoom();
    }
    this.#receiver.state(state, detail, !this.#outgoing.empty || this.#pull !== undefined);
    this.#report(state, detail);
  }

  #report(state: StreamState, detail: StateDetail): void {
    if (!isEvent(state)) this.#state = state as StateName;
    if (this.#handlers.state) this.#call("state", () => this.#handlers.state!(this, state, detail));
    for (const watcher of this.#watchers) watcher(state, detail);
  }

  #onWritable(): void {
    if (this.#destroyed) return;
    const outgoing = this.#outgoing;
    const backend = this.#backend;
    outgoing.flush(backend);
    if (outgoing.cost <= this.#highWatermark / 4) this.#makeRoom();
    if (!outgoing.empty) return backend.requestWrite(outgoing.nextLength);
    this.#flushed?.();
    const pull = this.#pull;
    if (pull === undefined) return;
    if (!backend.writable) return backend.requestWrite(pull < 0 ? undefined : pull);
    this.#pull = undefined;
    this.#call("writable", () => this.#handlers.writable?.(this));
  }

  #makeRoom(): void {
    this.#room?.resolve();
    this.#room = undefined;
  }

  #stop(error: Error | undefined): void {
    this.#destroyed = true;
    this.#receiver.end(error);
    this.#makeRoom();
    if (!this.#outgoing.empty) this.#flushed?.(error ?? this.#gone());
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

  #gone(): StreamError {
    return new StreamError("destroyed", `The stream "${this.type}" takes no more: it was closed.`);
  }
}

function checkLength(length: number | undefined): number | undefined {
  if (length === undefined || (Number.isSafeInteger(length) && length >= 0)) return length;
  throw new UsageError("invalid_argument", `A length must be a count of bytes, not ${length}.`);
}
