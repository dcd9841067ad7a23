import { type SendResult, SharedBytes, type Wsi } from "@netrole/core";
import { MAX_CORK, utf8Length, writeUtf8 } from "@netrole/core/internal";
import { mask, randomKey } from "./mask.ts";

/** The bits of a frame's first byte (RFC 6455 §5.2, RFC 7692 §6). */
export const FIN = 0x80, COMPRESSED = 0x40, RESERVED = 0x30, OPCODE = 0x0f;
export const CONTINUATION = 0, TEXT = 1, BINARY = 2, CLOSE = 8, PING = 9, PONG = 10;
/** The bit of its second byte. */
export const MASKED = 0x80;
export const MAX_CONTROL_PAYLOAD = 125;

/** What a frame carries. Text is encoded straight into the frame. */
export type Payload = string | Uint8Array;

/** How many bytes a payload has. */
export function sizeOf(payload: Payload): number {
  return typeof payload === "string" ? utf8Length(payload) : payload.length;
}

function headerSize(size: number): number {
  return size < 126 ? 2 : size < 0x10000 ? 4 : 10;
}

function writeHeader(bytes: Uint8Array, at: number, first: number, size: number): number {
  bytes[at] = first;
  if (size < 126) {
    bytes[at + 1] = size;
    return at + 2;
  }
  const end = at + headerSize(size);
  bytes[at + 1] = size < 0x10000 ? 126 : 127;
  for (let i = end - 1; i > at + 1; i--, size = Math.floor(size / 256)) bytes[i] = size % 256;
  return end;
}

function writePayload(bytes: Uint8Array, at: number, payload: Payload): void {
  if (typeof payload === "string") writeUtf8(bytes, at, payload);
  else bytes.set(payload, at);
}

/** Sends one frame from a server. The core queues what the socket will not take, so it stays whole. */
export function sendFrame(wsi: Wsi, first: number, payload: Payload): SendResult {
  if (typeof payload === "string" && 3 * payload.length <= MAX_CORK - 4) {
    return sendText(wsi, first, payload);
  }
  const size = sizeOf(payload);
  // Large bytes go to the socket from where they lie.
  const apart = size >= MAX_CORK && typeof payload !== "string";
  const { bytes, start } = wsi.reserve(headerSize(size) + (apart ? 0 : size));
  const at = writeHeader(bytes, start, first, size);
  if (apart) {
    wsi.commit(at);
    return wsi.write(payload);
  }
  writePayload(bytes, at, payload);
  return wsi.commit(at + size);
}

/** Encodes text with no pass to count its bytes, after the header that it would have as ASCII. */
function sendText(wsi: Wsi, first: number, text: string): SendResult {
  const { bytes, start } = wsi.reserve(4 + 3 * text.length);
  const guess = start + headerSize(text.length);
  const size = writeUtf8(bytes, guess, text) - guess;
  const at = start + headerSize(size);
  if (at !== guess) bytes.copyWithin(at, guess, guess + size);
  writeHeader(bytes, start, first, size);
  return wsi.commit(at + size);
}

/** Where large frames are masked that the socket may take at once: fresh memory costs far more. */
const large = { bytes: new Uint8Array(), start: 0 };
const MAX_REUSED = 2 * 1024 * 1024;

/** Sends one frame from a client. */
export function sendMaskedFrame(wsi: Wsi, first: number, payload: Payload): SendResult {
  const size = sizeOf(payload);
  const key = randomKey();
  const total = headerSize(size) + 4 + size;
  const reused = total > MAX_CORK && total <= MAX_REUSED && wsi.buffered === 0;
  if (reused && large.bytes.length < total) large.bytes = new Uint8Array(MAX_REUSED);
  const { bytes, start } = reused ? large : wsi.reserve(total);
  let at = writeHeader(bytes, start, first, size);
  bytes[start + 1] |= MASKED;
  for (let shift = 0; shift < 32; shift += 8) bytes[at++] = key >> shift;
  if (typeof payload === "string") {
    writeUtf8(bytes, at, payload);
    mask(bytes, at, at + size, key, bytes, at);
  } else {
    mask(payload, 0, size, key, bytes, at);
  }
  return reused ? wsi.write(bytes.subarray(0, total)) : wsi.commit(at + size);
}

/** A server's frame, for any number of connections to send. */
export function sharedFrame(first: number, payload: Payload): SharedBytes {
  const size = sizeOf(payload);
  const bytes = new Uint8Array(headerSize(size) + size);
  writePayload(bytes, writeHeader(bytes, 0, first, size), payload);
  return new SharedBytes(bytes);
}
