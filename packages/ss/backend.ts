/**
 * The seam between the object that a user holds and whatever carries its payloads: a connection,
 * a proxy, a sink or the system. It has one call for each packet of the serialized protocol, so a
 * proxy is a {@linkcode Frontend} at one end of its link and a {@linkcode Backend} at the other.
 *
 * @module
 */

import type { StateDetail, StreamState } from "./state.ts";

// A payload's flags, with their values on the wire.
/** The payload starts a message. */
export const START = 1;
/** The payload ends a message. */
export const END = 2;
/** The payload is a whole message. */
export const WHOLE = 3;
/** The payload, which may be empty, opens a group of messages: the parts of a multipart body. */
export const RELATED_START = 8;
/** The payload, which may be empty, closes a group of messages. */
export const RELATED_END = 16;

/** What `startTimeout` takes to use the `timeout_ms` of the policy. */
export const FROM_POLICY = 0;

/**
 * What carries a stream. It never calls its front end from inside one of these calls, or from
 * inside its own construction. It reports `CREATING` first, and keeps whatever it was asked before
 * that, so metadata that is set up to the end of that report is in time for the first connection.
 */
export interface Backend {
  /** The policy's `payload_fmt`, where that is known. */
  readonly payloadFormat?: string;
  /** Whether `write` may be called now. */
  readonly writable: boolean;
  /** Connects, unless it has a connection or is making one. It starts the retry count again. */
  connect(): void;
  /** Drops the connection. A stream that is nailed up makes another. */
  disconnect(): void;
  /**
   * Asks for one call of the front end's `writable`, and connects if it has to. The request lasts
   * through retries, up to `ALL_RETRIES_FAILED`. `length` is the size of the next whole message.
   */
  requestWrite(length?: number): void;
  /**
   * Sends a payload of any size, which is copied or written before this returns. The first of a
   * message has `START`. The back end drops the rest of a message whose start was lost with a
   * connection.
   */
  write(bytes: Uint8Array, flags: number): void;
  /** Sets a value for the next transaction. It may throw a `StreamError` for a bad name or value. */
  setMetadata(name: string, value: string): void;
  /** Throws what `setMetadata` would, for a value that has to wait behind unsent messages. */
  checkMetadata?(name: string, value: string): void;
  /** Stops the flow of `data` calls, and so in time the peer. A few may still follow. */
  pause(): void;
  /** Ends a pause. */
  resume(): void;
  /** Reports `TIMEOUT` after `delay` ms. It takes `FROM_POLICY`, and `Infinity` cancels. */
  startTimeout(delay: number): void;
  /** Sets whether it keeps the process alive. */
  setRef(ref: boolean): void;
  /**
   * Where `destroy` would cut short a message that was written, this resolves once the peer has
   * answered it or the stream is destroyed: with an error, if the peer refused it or never had it.
   */
  settle?(): Promise<Error | undefined> | undefined;
  /** Closes in good order, after what was written. It is the last call in either direction. */
  destroy(): void;
}

/** What a back end reports to. Any of these calls may call the back end, even its `destroy`. */
export interface Frontend {
  /** Reports a state. A back end that ends by itself reports `DESTROYING`, with the error if any. */
  state(state: StreamState, detail?: StateDetail): void;
  /** A payload arrived. Unless it is `owned`, `bytes` is valid during the call only. */
  data(bytes: Uint8Array, flags: number, owned?: boolean): void;
  /** How much of `size` bytes of a reply it takes now. If that is less, it has called `pause`. */
  admit?(size: number): number;
  /** Answers `requestWrite`: write for as long as the back end is `writable`, or not at all. */
  writable(): void;
  /** The peer gave a value. It comes before the states and payloads that it goes with. */
  metadata(name: string, value: string): void;
  /** The figures of a connection, as libwebsockets' JSON, for a stream type with `perf`. */
  perf(json: string): void;
}

/** What is fixed when a stream is made. */
export interface BackendOptions {
  /** The classes that a `_lws_smd` stream receives: on the wire, the initial credit. */
  readonly classes?: number;
  /** A `_lws_smd` stream receives its own messages too. */
  readonly echo?: boolean;
  /** The front end keeps no payload as it is, so making one `owned` would be wasted. */
  readonly borrow?: boolean;
}

/** Makes the back end of a new stream. It may throw a `StreamError`. */
export type OpenBackend = (type: string, front: Frontend, options: BackendOptions) => Backend;
