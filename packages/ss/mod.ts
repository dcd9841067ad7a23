/**
 * Secure Streams: a program names a stream type and handles payloads, and a policy decides the rest.
 *
 * ```ts no-run
 * import { createStreams } from "@netrole/ss";
 * import { ws } from "@netrole/ss/ws";
 *
 * await using streams = await createStreams({ policy: "policy.json", protocols: [ws] });
 * const stream = streams.create("ticker");
 * stream.send("hello");
 * for await (const message of stream.messages()) console.log(message);
 * ```
 *
 * @module
 */

export { type BlobName, type BlobsInit, BlobStore, type BlobValue } from "./blobs.ts";
export type { ProtocolBinding } from "./client/binding.ts";
export { createStreams, type DirectStreams, type StreamsOptions } from "./create_streams.ts";
export { StreamError, type StreamErrorCode } from "./errors.ts";
export type { StreamTypes } from "./policy/model.ts";
export type { StateDetail, StateName, StreamState } from "./state.ts";
export type {
  MetadataInit,
  Payload,
  PayloadFlags,
  Perf,
  SendOptions,
  Stream,
  StreamHandlers,
  StreamOptions,
  WaitOptions,
} from "./stream.ts";
export type { Reply, RequestOptions, Streams } from "./streams.ts";
