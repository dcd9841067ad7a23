/**
 * A publish as it crosses between threads:
 *
 * | Bytes | Field |
 * | ----- | ----- |
 * | 4     | The length of the record, without its padding |
 * | 4     | The flags, and above them a bit for text |
 * | 4, 4  | The code units in the vhost's name and in the topic |
 * | ...   | Those two in UTF-16, so that any string survives; then the data |
 *
 * Each is padded to eight bytes, as V8 copies shared memory byte by byte unless it is aligned.
 */

import { ByteBuffer, decodeUtf8, utf8Length, writeUtf8 } from "@netrole/core/internal";
import type { Member } from "../backplane.ts";

const HEADER = 16, TEXT = 0x100;
/** Buffers that grew past this for a large message or a backlog are given back. */
export const KEPT_SIZE = 2 << 20;

const padded = (length: number): number => length + (-length & 7);
const viewOf = (it: Uint8Array): DataView => new DataView(it.buffer, it.byteOffset, it.length);

const scratch = new Uint8Array(64 * 1024);
const scratchView = viewOf(scratch);

/** One record, valid until the next call. */
export function encodeRecord(
  vhost: string,
  topic: string,
  data: string | Uint8Array,
  flags: number,
): Uint8Array {
  const isText = typeof data === "string";
  const start = HEADER + 2 * (vhost.length + topic.length);
  const fits = start + (isText ? 3 : 1) * data.length <= scratch.length;
  const bytes = fits
    ? scratch
    : new Uint8Array(padded(start + (isText ? utf8Length(data) : data.length)));
  const view = fits ? scratchView : viewOf(bytes);
  const end = isText
    ? writeUtf8(bytes, start, data)
    : (bytes.set(data, start), start + data.length);
  view.setUint32(0, end, true);
  view.setUint32(4, flags | (isText ? TEXT : 0), true);
  view.setUint32(8, vhost.length, true);
  view.setUint32(12, topic.length, true);
  writeUnits(view, writeUnits(view, HEADER, vhost), topic);
  return bytes.subarray(0, padded(end));
}

function writeUnits(view: DataView, at: number, text: string): number {
  for (let i = 0; i < text.length; i++, at += 2) view.setUint16(at, text.charCodeAt(i), true);
  return at;
}

/** The string at `at`. It is `last` itself if they are equal, as they mostly are. */
function readUnits(view: DataView, at: number, length: number, last: string): string {
  let same = 0;
  if (length === last.length) {
    while (same < length && view.getUint16(at + 2 * same, true) === last.charCodeAt(same)) same++;
    if (same === length) return last;
  }
  let text = "";
  for (let i = 0; i < length; i++) text += String.fromCharCode(view.getUint16(at + 2 * i, true));
  return text;
}

/** Puts the records of one stream together, however it was cut. */
export class RecordReader {
  #buffer = new ByteBuffer();
  #vhost = "";
  #topic = "";

  append(bytes: Uint8Array): void {
    this.#buffer.append(bytes);
  }

  /** Delivers each record that is whole. */
  deliver(member: Pick<Member, "deliver">): void {
    const bytes = this.#buffer.view();
    const view = viewOf(bytes);
    let at = 0;
    while (at + HEADER <= bytes.length) {
      const length = view.getUint32(at, true);
      if (at + padded(length) > bytes.length) break;
      const flags = view.getUint32(at + 4, true);
      const vhost = readUnits(view, at + HEADER, view.getUint32(at + 8, true), this.#vhost);
      const middle = at + HEADER + 2 * vhost.length;
      const topic = readUnits(view, middle, view.getUint32(at + 12, true), this.#topic);
      const start = middle + 2 * topic.length, end = at + length;
      const data = flags & TEXT ? decodeUtf8(bytes, start, end) : bytes.subarray(start, end);
      member.deliver(this.#vhost = vhost, this.#topic = topic, data, flags & 0xff);
      at += padded(length);
    }
    this.#buffer.consume(at);
    if (at > KEPT_SIZE) {
      this.#buffer = new ByteBuffer();
      this.#buffer.append(bytes.subarray(at));
    }
  }
}
