/**
 * Server streams for h1, h2, ws and raw, and local sinks.
 *
 * @module
 */

export { serve, type ServeOptions, type StreamServer } from "./serve.ts";
export type {
  AcceptOptions,
  RequestMetadata,
  ServerHandlers,
  ServerStream,
} from "./server_stream.ts";
export { type VhostStreams, vhostStreams } from "./vhost_streams.ts";
