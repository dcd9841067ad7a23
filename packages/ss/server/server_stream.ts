import type { Address, TlsInfo } from "@netrole/core";
import type { StateDetail, StreamState } from "../state.ts";
import type { PayloadFlags, Stream, StreamOptions } from "../stream.ts";

/** The metadata that every request has, whether the policy names it or not. */
export type RequestMetadata = "method" | "path" | "auth";

/**
 * One transaction or connection that a server accepted, or one source that came to a sink. It does
 * not outlive that, so `connect` does nothing and `disconnect` ends it.
 */
export interface ServerStream<Name extends string = string, Data = unknown>
  extends Stream<Name, Data> {
  /** What came. A transaction receives one message, which may be empty, and sends one back. */
  readonly kind: "transaction" | "ws" | "raw" | "sink";
  /** The client's address, if it has one. */
  readonly remoteAddress: Address | undefined;
  /** The TLS session, if there is one. */
  readonly tls: TlsInfo | undefined;
  /** The stream type's `options`. */
  readonly options: Readonly<Record<string, string>>;
  /** The last value that the client or you gave to `name`. */
  getMetadata(name: Name | RequestMetadata): string | undefined;
  /** Accepts a transaction, with `status` (200) for the reply that follows. A sink's source is told. */
  acknowledge(status?: number): void;
  /** Answers a transaction with `status` (500) and no body, or tells a source, and then closes. */
  refuse(status?: number): void;
  /** Replaces all of its handlers, as after `SERVER_UPGRADE`. */
  setHandlers(handlers: ServerHandlers<Name, Data>): void;
}

/** What an accepted stream calls. One that throws or rejects is reported, and ends its own stream. */
export interface ServerHandlers<Name extends string = string, Data = unknown> {
  /** The stream reached a state. */
  state?(stream: ServerStream<Name, Data>, state: StreamState, detail: StateDetail): unknown;
  /** A payload arrived. Reading pauses while a promise that this returns is pending. */
  data?(stream: ServerStream<Name, Data>, bytes: Uint8Array, flags: PayloadFlags): unknown;
  /** A whole message arrived. It is in place of `data`, and pauses reading in the same way. */
  message?(stream: ServerStream<Name, Data>, bytes: Uint8Array): unknown;
  /** There is the room that `requestSend` asked for. */
  writable?(stream: ServerStream<Name, Data>): unknown;
}

/** How each accepted stream starts. */
export interface AcceptOptions<Name extends string = string, Data = unknown>
  extends
    ServerHandlers<Name, Data>,
    Pick<
      StreamOptions<Name, Data>,
      "metadata" | "borrow" | "maxMessageSize" | "highWatermark" | "maxBuffered"
    > {
  /** A stream is connected, and has the client's metadata. It may be read from here. */
  accept?(stream: ServerStream<Name, Data>): unknown;
}
