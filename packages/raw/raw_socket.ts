import {
  type Address,
  type Binary,
  type CloseReason,
  ConnectionError,
  type Context,
  type Role,
  type SendResult,
  type TlsInfo,
  UsageError,
  type Wsi,
} from "@netrole/core";
import { checkOptions, copyBytes, isThenable, messageOf, timedOut } from "@netrole/core/internal";
import { Deframer } from "./deframer.ts";
import { FramingError } from "./framing.ts";
import { MessageQueue } from "./message_queue.ts";
import { payloadOf } from "./payload.ts";
import { Priorities } from "./priorities.ts";
import { limitRate } from "./rate_limit.ts";
import type { Socket } from "./socket.ts";
import { SOCKET_RULES, type SocketConfig, type SocketHandlers } from "./socket_options.ts";
import { readableOf, writableOf } from "./socket_streams.ts";

// Why reading is paused.
const USER = 1, HANDLER = 2, QUEUE = 4, TURN = 8, HOLDS = USER | HANDLER | QUEUE | TURN;
// What has happened, and what follows once the program has caught up.
const ADMITTED = 16, OPENING = 32, HALF_OPEN = 64, END_DUE = 128, CLOSE_DUE = 256;

/** A {@linkcode Socket} on a wsi. */
export class RawSocket<Message, Data> implements Socket<Message, Data> {
  static readonly #role: Role<RawSocket<unknown, unknown>> = {
    name: "raw",
    open: ({ data }) => data.#opened(),
    data: ({ data }, bytes) => data.#receive(bytes),
    end: ({ data }) => data.#ended(),
    writable: ({ data }) => void data.#call("drain"),
    timeout: ({ data }) => data.#timedOut(),
    drain: ({ data }) => data.#shutDown(),
    closed: ({ data }, reason) => data.#gone(reason),
  };

  data: Data = undefined as Data;
  readonly #wsi: Wsi;
  readonly #config: SocketConfig<Message, Data>;
  readonly #deframer: Deframer<Message>;
  readonly #queue: MessageQueue<Message> | undefined;
  readonly #priorities: Priorities;
  #priority = 0;
  #readTimeout: number;
  #flags: number;
  /** How many `for await` loops are running. */
  #loops = 0;
  #reason: CloseReason | undefined;
  #closed: PromiseWithResolvers<CloseReason> | undefined;
  #readable: ReadableStream<Message> | undefined;
  #writable: WritableStream<string | Binary> | undefined;

  /** Takes an established connection over, and calls the `open` handler. */
  constructor(connection: Wsi, config: SocketConfig<Message, Data>) {
    const { options } = config;
    const wsi = this.#wsi = limitRate(connection, options);
    this.#config = config;
    this.#deframer = new Deframer(config.framing);
    this.#queue = options.message ? undefined : new MessageQueue();
    this.#priorities = Priorities.of(wsi.context);
    this.#priorities.count(this.#priority = options.priority ?? 0, 1);
    this.#readTimeout = options.readTimeout ?? Infinity;
    this.#flags = options.halfOpen || options.end ? HALF_OPEN : 0;
    wsi.limits = config.limits;
    wsi.become(RawSocket.#role, this as RawSocket<unknown, unknown>);
  }

  /** Whether each message that it reads is one that the peer sent. */
  get framed(): boolean {
    return this.#config.options.framing !== undefined;
  }

  get context(): Context {
    return this.#wsi.context;
  }

  get remoteAddress(): Address | undefined {
    return this.#wsi.remoteAddress;
  }

  get localAddress(): Address | undefined {
    return this.#wsi.localAddress;
  }

  get tls(): TlsInfo | undefined {
    return this.#wsi.tls;
  }

  get priority(): number {
    return this.#priority;
  }

  set priority(priority: number) {
    checkOptions("socket", { priority }, SOCKET_RULES);
    if (this.#reason) return;
    this.#priorities.count(this.#priority, -1);
    this.#priorities.count(this.#priority = priority, 1);
  }

  get readTimeout(): number {
    return this.#readTimeout;
  }

  set readTimeout(readTimeout: number) {
    checkOptions("socket", { readTimeout }, SOCKET_RULES);
    this.#wsi.setTimeout(this.#readTimeout = readTimeout);
  }

  send(data: string | Binary): SendResult {
    return this.#wsi.write(this.#config.framing.encode(payloadOf(data)));
  }

  get bufferedAmount(): number {
    return this.#wsi.buffered;
  }

  get ready(): Promise<void> {
    return this.#wsi.ready;
  }

  read(options?: { signal?: AbortSignal }): Promise<Message | undefined> {
    const queue = this.#queue;
    if (!queue) {
      const message = 'This socket\'s messages go to its "message" handler, so none can be read.';
      return Promise.reject(new UsageError("invalid_state", message));
    }
    const next = queue.read(options?.signal);
    if (queue.size === 0 && this.#flags & QUEUE) this.#release(QUEUE);
    return next;
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Message> {
    this.#loops++;
    try {
      for (let message; (message = await this.read()) !== undefined;) yield message;
    } finally {
      this.#loops--;
      // Put off, so that what follows the loop can still send.
      this.context.defer(() => this.#catchUp());
    }
  }

  pause(): void {
    this.#hold(USER);
  }

  resume(): void {
    this.#release(USER);
  }

  get readable(): ReadableStream<Message> {
    return this.#readable ??= readableOf(this);
  }

  get writable(): WritableStream<string | Binary> {
    this.#flags |= HALF_OPEN;
    return this.#writable ??= writableOf(this);
  }

  end(): void {
    this.#wsi.end();
  }

  async close(): Promise<void> {
    this.#wsi.close();
    await this.closed;
  }

  terminate(): void {
    this.#wsi.abort();
  }

  get closed(): Promise<CloseReason> {
    if (this.#reason) return Promise.resolve(this.#reason);
    return (this.#closed ??= Promise.withResolvers()).promise;
  }

  ref(): void {
    this.#wsi.ref();
  }

  unref(): void {
    this.#wsi.unref();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #opened(): void {
    this.#restartTimeout();
    const pending = this.#call("open");
    // Without a `message` handler, `open` may well be the loop that reads.
    if (pending) this.#holdUntil(pending, this.#queue ? OPENING : HANDLER);
  }

  #receive(bytes: Uint8Array): number {
    if (this.#priority < this.#priorities.top && !(this.#flags & ADMITTED)) {
      this.#awaitTurn();
      return 0;
    }
    this.#flags &= ~ADMITTED;
    this.#restartTimeout();
    const deframer = this.#deframer;
    let at = 0;
    try {
      while (at < bytes.length && this.#wsi.reading) {
        at += deframer.next(at === 0 ? bytes : bytes.subarray(at));
        const { frame } = deframer;
        deframer.frame = undefined;
        if (frame) this.#deliver(this.#config.framing.decode(frame), frame.length);
      }
    } catch (error) {
      this.#refuse(error);
    }
    return at;
  }

  #awaitTurn(): void {
    this.#hold(TURN);
    this.#priorities.run(this.#priority, () => {
      this.#flags |= ADMITTED;
      this.#release(TURN);
    });
  }

  #deliver(decoded: Message, size: number): void {
    const { options, readHighWatermark } = this.#config;
    const copied = decoded instanceof Uint8Array && !options.borrow;
    const message = copied ? copyBytes(decoded) as Message : decoded;
    if (this.#queue) {
      this.#queue.push(message, size);
      if (this.#queue.size >= readHighWatermark) this.#hold(QUEUE);
    } else {
      const pending = this.#call("message", message);
      if (pending) this.#holdUntil(pending, HANDLER);
    }
  }

  #refuse(error: unknown): void {
    if (!(error instanceof FramingError)) throw error;
    this.#wsi.close({ code: error.code, fault: "peer", message: error.message });
  }

  #ended(): void {
    try {
      const rest = this.#deframer.rest();
      if (rest) this.#deliver(this.#config.framing.decodeRest!(rest), rest.length);
    } catch (error) {
      return this.#refuse(error);
    }
    this.#wsi.setTimeout(this.#readTimeout = Infinity);
    this.#queue?.end();
    this.#flags |= END_DUE;
    this.#catchUp();
  }

  #shutDown(): void {
    if (this.#config.options.shutdown) return void this.#call("shutdown");
    this.#flags |= CLOSE_DUE;
    this.#catchUp();
  }

  /** Acts on the peer's end or a shutdown, once the program has had its chance to reply. */
  #catchUp(): void {
    const flags = this.#flags;
    if (flags & HANDLER) return;
    if (flags & CLOSE_DUE) return this.#wsi.close();
    if (!(flags & END_DUE) || this.#loops > 0 || (flags & OPENING && this.#queue!.size > 0)) return;
    this.#flags &= ~END_DUE;
    if (flags & HALF_OPEN) this.#call("end");
    else this.#wsi.close();
  }

  #timedOut(): void {
    this.#restartTimeout();
    // While this end does not read, the peer cannot be blamed for silence.
    if (!this.#wsi.reading) return;
    if (this.#config.options.timeout) this.#call("timeout");
    else this.#wsi.abort(timedOut("the peer to send", "readTimeout", this.#readTimeout));
  }

  #restartTimeout(): void {
    if (this.#readTimeout !== Infinity) this.#wsi.setTimeout(this.#readTimeout);
  }

  #gone(reason: CloseReason): void {
    this.#reason = reason;
    this.#priorities.count(this.#priority, -1);
    this.#queue?.end(reason.fault === "none" ? undefined : new ConnectionError(reason));
    this.#closed?.resolve(reason);
    this.#call("close", reason);
  }

  #hold(flag: number): void {
    this.#flags |= flag;
    if (flag & HOLDS) this.#wsi.pause();
  }

  #release(flag: number): void {
    this.#flags &= ~flag;
    if (this.#flags & HOLDS) return;
    this.#wsi.resume();
    this.#restartTimeout();
  }

  #holdUntil(pending: PromiseLike<unknown>, flag: number): void {
    this.#hold(flag);
    pending.then(() => {
      this.#release(flag);
      this.#catchUp();
    });
  }

  /** Calls a handler. If that is async, it returns a promise for its end, which never rejects. */
  #call(name: keyof SocketHandlers, argument?: unknown): PromiseLike<unknown> | undefined {
    const { options } = this.#config;
    try {
      const result = options[name]?.(this, argument as never);
      if (isThenable(result)) return result.then(undefined, (error) => this.#fail(name, error));
    } catch (error) {
      this.#fail(name, error);
    }
  }

  #fail(name: string, cause: unknown): void {
    // A reading loop that the connection's own failure has ended is no fault of the handler's.
    if (cause instanceof ConnectionError && cause.message === this.#reason?.message) return;
    this.context.report(cause, `the ${name} handler`);
    this.#wsi.abort({ code: "handler_error", fault: "local", message: messageOf(cause), cause });
  }
}
