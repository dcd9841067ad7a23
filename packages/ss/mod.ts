/**
 * Secure Streams: a program names a stream type and handles payloads, and a policy decides the rest.
 *
 * @module
 */

export { StreamError, type StreamErrorCode } from "./errors.ts";
export type { StateDetail, StateName, StreamState } from "./state.ts";
export type {
  Payload,
  PayloadFlags,
  Perf,
  SendOptions,
  Stream,
  StreamHandlers,
  StreamOptions,
  WaitOptions,
} from "./stream.ts";
export type { Reply, RequestOptions, Streams, StreamTypes } from "./streams.ts";
