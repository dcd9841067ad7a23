// The numbers of RFC 9113, and the two ends of a frame's header.

import { NetroleError } from "@netrole/core";
import { encodeUtf8, writeUint32 } from "@netrole/core/internal";

/** What a client sends first (§3.4). */
export const PREFACE: Uint8Array = encodeUtf8("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
export const HEADER_SIZE = 9;
/** The largest payload that is sent or taken. Larger frames would only make the turns coarser. */
export const MAX_PAYLOAD = 16_384;
export const INITIAL_WINDOW = 65_535;
/** The largest window, and the largest stream identifier. */
export const MAX_31 = 0x7fffffff;

// Frame types (§6).
export const DATA = 0, HEADERS = 1, PRIORITY = 2, RST_STREAM = 3, SETTINGS = 4;
export const PUSH_PROMISE = 5, PING = 6, GOAWAY = 7, WINDOW_UPDATE = 8, CONTINUATION = 9;

// Flags.
export const END_STREAM = 1, ACK = 1, END_HEADERS = 4, PADDED = 8, HAS_PRIORITY = 32;

// Settings (§6.5.2, and RFC 8441 §3).
export const HEADER_TABLE_SIZE = 1, ENABLE_PUSH = 2, MAX_CONCURRENT_STREAMS = 3;
export const INITIAL_WINDOW_SIZE = 4, MAX_FRAME_SIZE = 5, MAX_HEADER_LIST_SIZE = 6;
export const ENABLE_CONNECT_PROTOCOL = 8;

/** Error codes, each at its number (§7). */
export const ERROR_CODES = [
  "NO_ERROR",
  "PROTOCOL_ERROR",
  "INTERNAL_ERROR",
  "FLOW_CONTROL_ERROR",
  "SETTINGS_TIMEOUT",
  "STREAM_CLOSED",
  "FRAME_SIZE_ERROR",
  "REFUSED_STREAM",
  "CANCEL",
  "COMPRESSION_ERROR",
  "CONNECT_ERROR",
  "ENHANCE_YOUR_CALM",
  "INADEQUATE_SECURITY",
  "HTTP_1_1_REQUIRED",
] as const;

export type ErrorCode = typeof ERROR_CODES[number];

/** The peer did something that ends the whole connection (§5.4.1). */
export class Violation extends NetroleError<ErrorCode> {}

/** The name of an error code. One that is not known may be taken for INTERNAL_ERROR (§7). */
export function errorName(code: number): ErrorCode {
  return ERROR_CODES[code] ?? "INTERNAL_ERROR";
}

/** Reads 32 bits, less the reserved one at the top. */
export function readUint31(bytes: Uint8Array, at: number): number {
  return (bytes[at] & 127) << 24 | bytes[at + 1] << 16 | bytes[at + 2] << 8 | bytes[at + 3];
}

/** Returns where the payload starts. */
export function writeFrameHeader(
  bytes: Uint8Array,
  at: number,
  length: number,
  type: number,
  flags: number,
  id: number,
): number {
  writeUint32(bytes, at, length << 8 | type);
  bytes[at + 4] = flags;
  return writeUint32(bytes, at + 5, id);
}
