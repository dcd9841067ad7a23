import type { Binary, Context, DrainOptions, SendResult } from "@netrole/core";
import type { StateDetail, StateName, StreamState } from "./state.ts";

/** Where a payload lies in its message. Over `raw`, each payload counts as a whole message. */
export interface PayloadFlags {
  /** It starts a message. */
  readonly start: boolean;
  /** It ends a message. */
  readonly end: boolean;
  /** It opens a group of messages, such as the parts of a multipart body. */
  readonly relatedStart: boolean;
  /** It closes a group of messages. */
  readonly relatedEnd: boolean;
}

/** Some or all of a message. */
export interface Payload extends PayloadFlags {
  /** The bytes, which are yours to keep. There may be none. */
  readonly bytes: Uint8Array;
}

/** Where a connection's time went, in libwebsockets' spelling. Times are in microseconds. */
export interface Perf {
  /** The address that answered. */
  readonly peer: string;
  /** The addresses that the name had. */
  readonly dns: readonly string[];
  /** Looking the name up. */
  readonly dns_us: number;
  /** Connecting. */
  readonly sockconn_us: number;
  /** The TLS handshake. */
  readonly tls_us: number;
  /** From then until the peer's first answer. */
  readonly txn_resp_us: number;
}

/**
 * What a stream calls. Any of these may destroy the stream. One that throws or rejects is reported
 * to the context, and destroys its own stream.
 */
export interface StreamHandlers<Name extends string = string, Data = unknown> {
  /** The stream reached a state. */
  state?(stream: Stream<Name, Data>, state: StreamState, detail: StateDetail): unknown;
  /** A payload arrived. Reading pauses while a promise that this returns is pending. */
  data?(stream: Stream<Name, Data>, bytes: Uint8Array, flags: PayloadFlags): unknown;
  /** A whole message arrived. It is in place of `data`, and pauses reading in the same way. */
  message?(stream: Stream<Name, Data>, bytes: Uint8Array): unknown;
  /** There is the room that `requestSend` asked for: call `send`, or let the chance pass. */
  writable?(stream: Stream<Name, Data>): unknown;
  /** A connection's figures are known, for a stream type with `perf`. */
  perf?(stream: Stream<Name, Data>, perf: Perf): unknown;
}

/** Values for some of the names `Name`. Where there are none, it must be empty. */
export type MetadataInit<Name extends string = string> =
  & { readonly [Key in Name]?: string }
  & ([Name] extends [never] ? Readonly<Record<string, never>> : unknown);

/** How a stream starts. */
export interface StreamOptions<Name extends string = string, Data = unknown>
  extends StreamHandlers<Name, Data> {
  /** Its first metadata. */
  metadata?: MetadataInit<Name>;
  /** Your own state for it. */
  user?: Data;
  /** Destroys it when it aborts. */
  signal?: AbortSignal;
  /** Hands `data` and `message` a view that is valid during the call only. It spares a copy. @default false */
  borrow?: boolean;
  /** The most bytes that `message`, `messages` and `read` put together. @default 16 MiB */
  maxMessageSize?: number;
  /** Above this many bytes, waiting sends are congested and unread payloads pause it. @default 256 KiB */
  highWatermark?: number;
  /** `send` refuses while more than this many bytes wait. @default 32 MiB */
  maxBuffered?: number;
  /** For `_lws_smd` only: the mask of the message classes to receive. @default 0 */
  classes?: number;
}

/** How one payload is sent. */
export interface SendOptions {
  /** Set false if more of this message follows. @default true */
  end?: boolean;
  /** With the first of several payloads: the whole message's size, for `Content-Length`. */
  length?: number;
}

/** A way to give up waiting. */
export interface WaitOptions {
  /** Rejects the wait when it aborts. The stream goes on. */
  signal?: AbortSignal;
}

/**
 * A stream of payloads, whose endpoint and protocol are the policy's business. It outlives its
 * connections. `Name` is the names of its metadata. Disposing it closes it.
 *
 * Without a `data` or `message` handler, payloads wait for `for await`, `messages`, `read` or
 * `readable`. Each of those connects a stream that has never been asked to, ends when the stream
 * comes to rest, and throws if that was through a refusal or a failure.
 */
export interface Stream<Name extends string = string, Data = unknown>
  extends AsyncIterable<Payload>, AsyncDisposable {
  /** Its stream type. */
  readonly type: string;
  /** The context that it runs on. */
  readonly context: Context;
  /** Your own state for it. */
  user: Data;
  /** The last state that it reached. Events such as `TIMEOUT` do not count. */
  readonly state: StateName;
  /** The policy's `payload_fmt`. A proxy does not pass it on. */
  readonly payloadFormat: string | undefined;

  /** The last value that the peer or you gave to `name`. */
  getMetadata(name: Name): string | undefined;
  /** Sets a value for the next connection, transaction or message. */
  setMetadata(name: Name, value: string): void;

  /** Connects, unless it has a connection or is making one. Over HTTP it starts a transaction. */
  connect(): void;
  /** Drops the connection. A stream that is nailed up makes another. */
  disconnect(): void;

  /** Sends a message or a part of one, and connects if it has to. The buffer may be reused at once. */
  send(data: string | Binary, options?: SendOptions): SendResult;
  /** Asks for one call of `writable`, and connects if it has to. `length` is the message's size. */
  requestSend(length?: number): void;
  /** Bytes that wait for a connection, or for room on it. */
  readonly bufferedAmount: number;
  /** Resolves once there is room to send, or the stream is destroyed. It never rejects. */
  readonly ready: Promise<void>;
  /** Sends all that is written to it as one message, which closing it ends. */
  readonly writable: WritableStream<string | Binary>;

  /** The next whole message, or nothing if the stream came to rest first. */
  read(options?: WaitOptions): Promise<Uint8Array | undefined>;
  /** The whole messages. */
  messages(): AsyncIterableIterator<Uint8Array>;
  /** The bytes of the payloads. Cancelling it destroys the stream. */
  readonly readable: ReadableStream<Uint8Array>;
  /** Stops reading until `resume`, which in time stops the peer. */
  pause(): void;
  /** Undoes `pause`. */
  resume(): void;

  /**
   * Resolves when it next reports one of `states`. For `CONNECTED`, being so is enough.
   * It rejects if the stream gives up or ends first, or an awaited acknowledgement is a refusal.
   */
  until(states: StreamState | readonly StreamState[], options?: WaitOptions): Promise<StreamState>;
  /** Reports `TIMEOUT` after `delay` ms, or the policy's `timeout_ms`. A transaction's end cancels it. */
  startTimeout(delay?: number): void;
  /** Undoes `startTimeout`. */
  cancelTimeout(): void;
  /** Replaces all of its handlers. */
  setHandlers(handlers: StreamHandlers<Name, Data>): void;

  /**
   * Sends what waits, for up to `timeout` ms (10000) or until `signal` aborts, and destroys it. It
   * rejects if some of that could not be sent, or was refused meanwhile.
   */
  close(options?: DrainOptions): Promise<void>;
  /** Destroys it now, and drops what waits. */
  destroy(): void;
  /** Resolves after `DESTROYING`, with the error that caused that, if one did. It never rejects. */
  readonly closed: Promise<Error | undefined>;
  /** Lets it keep the process alive while it connects or is connected, as it does by default. */
  ref(): void;
  /** Lets the process exit meanwhile. */
  unref(): void;
}
