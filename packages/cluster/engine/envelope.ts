/**
 * What travels through an engine. Numbers are big-endian.
 *
 * ```
 * frame   = version:1 group:6 origin:6 sequence:6 total:4 offset:4 bytes
 * body    = field(vhost) field(topic) *(flags:1 field(data))
 * field   = (length << 2 | kind):4 bytes
 * ```
 *
 * A frame's bytes are those of a body from `offset` on, out of `total`.
 */

import { Buffer } from "node:buffer";
import { decodeUtf8, readUint32, writeUint32, writeUtf8 } from "@netrole/core/internal";

export const VERSION = 1;
export const GROUP = 1, ORIGIN = 7, SEQUENCE = 13, TOTAL = 19, OFFSET = 23, HEADER = 27;
/** The bytes that a message takes beyond its data. */
export const RECORD = 5;

const BINARY = 0, UTF8 = 1, UTF16 = 2;

export function readUint48(bytes: Uint8Array, at: number): number {
  return (bytes[at] << 8 | bytes[at + 1]) * 2 ** 32 + readUint32(bytes, at + 2);
}

export function writeUint48(bytes: Uint8Array, at: number, value: number): void {
  const high = Math.floor(value / 2 ** 32);
  bytes[at] = high >>> 8;
  bytes[at + 1] = high;
  writeUint32(bytes, at + 2, value);
}

/** The start of a body. A name with half a surrogate pair, which UTF-8 would change, is UTF-16. */
export function encodeNames(vhost: string, topic: string): Uint8Array {
  return Buffer.concat([vhost, topic].flatMap((name) => {
    const kind = name.isWellFormed() ? UTF8 : UTF16;
    const bytes = Buffer.from(name, kind === UTF8 ? "utf8" : "utf16le");
    const head = Buffer.allocUnsafe(4);
    writeUint32(head, 0, bytes.length << 2 | kind);
    return [head, bytes];
  }));
}

/** Writes a message at `at`, where there is room for it, and returns where it ends. */
export function writeRecord(
  target: Uint8Array,
  at: number,
  data: string | Uint8Array,
  flags: number,
): number {
  const start = at + RECORD;
  const isText = typeof data === "string";
  const end = isText ? writeUtf8(target, start, data) : start + data.length;
  if (!isText) target.set(data, start);
  target[at] = flags;
  writeUint32(target, at + 1, (end - start) << 2 | (isText ? UTF8 : BINARY));
  return end;
}

/** Where the field at `at` ends, or Infinity if no whole field is there. */
function fieldEnd(bytes: Uint8Array, at: number): number {
  if (at + 4 > bytes.length) return Infinity;
  const word = readUint32(bytes, at);
  const end = at + 4 + (word >>> 2);
  return (word & 3) > UTF16 || end > bytes.length ? Infinity : end;
}

function readField(bytes: Uint8Array, at: number, end: number): string | Uint8Array {
  const kind = bytes[at + 3] & 3;
  if (kind === UTF8) return decodeUtf8(bytes, at + 4, end);
  // Not `subarray`, which for a client's Buffer gives another Buffer.
  const view = new Uint8Array(bytes.buffer, bytes.byteOffset + at + 4, end - at - 4);
  return kind === BINARY ? view : Buffer.from(view).toString("utf16le");
}

/** What takes the messages of a body. */
export interface Receiver {
  deliver(vhost: string, topic: string, data: string | Uint8Array, flags: number): void;
}

/** Delivers each message of the body that starts at `at`. Returns false at the first damage. */
export function readBody(bytes: Uint8Array, at: number, receiver: Receiver): boolean {
  const middle = fieldEnd(bytes, at);
  let end = fieldEnd(bytes, middle);
  if (end === Infinity) return false;
  const vhost = readField(bytes, at, middle);
  const topic = readField(bytes, middle, end);
  if (typeof vhost !== "string" || typeof topic !== "string") return false;
  for (at = end; at < bytes.length; at = end) {
    end = fieldEnd(bytes, at + 1);
    if (end === Infinity) return false;
    receiver.deliver(vhost, topic, readField(bytes, at + 1, end), bytes[at]);
  }
  return true;
}

/** Cuts a frame that holds a whole body into frames of at most `limit` bytes. */
export function* splitFrame(frame: Uint8Array, limit: number): Generator<Uint8Array> {
  for (let at = HEADER; at < frame.length; at += limit - HEADER) {
    const part = Buffer.concat([
      frame.subarray(0, HEADER),
      frame.subarray(at, at + limit - HEADER),
    ]);
    writeUint32(part, OFFSET, at - HEADER);
    yield part;
  }
}
