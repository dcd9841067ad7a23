import type { Wsi } from "@netrole/core";
import { writeUint32, writeUtf8 } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import * as frame from "./frame.ts";
import { HEADER_SIZE, MAX_PAYLOAD, writeFrameHeader } from "./frame.ts";
import { blockBound, HpackEncoder } from "./hpack_encoder.ts";

/** Builds frames in place in a connection's output. */
export class FrameWriter {
  readonly encoder: HpackEncoder = new HpackEncoder();
  readonly #wsi: Wsi;

  constructor(wsi: Wsi) {
    this.#wsi = wsi;
  }

  headers(id: number, fields: readonly Field[], ends: boolean): void {
    const flags = ends ? frame.END_STREAM : 0;
    const bound = blockBound(fields);
    if (bound > MAX_PAYLOAD) return this.#longHeaders(id, fields, flags, bound);
    const { bytes, start } = this.#wsi.reserve(HEADER_SIZE + bound);
    const end = this.encoder.encode(bytes, start + HEADER_SIZE, fields);
    const length = end - start - HEADER_SIZE;
    writeFrameHeader(bytes, start, length, frame.HEADERS, flags | frame.END_HEADERS, id);
    this.#wsi.commit(end);
  }

  /** `size` is the bytes in `content`, which must fit in one frame. */
  data(id: number, content: string | Uint8Array, size: number, ends: boolean): void {
    this.#frame(frame.DATA, ends ? frame.END_STREAM : 0, id, content, size);
  }

  settings(values: readonly (readonly [id: number, value: number])[]): void {
    const payload = new Uint8Array(6 * values.length);
    values.forEach(([id, value], index) => {
      payload[6 * index + 1] = id;
      writeUint32(payload, 6 * index + 2, value);
    });
    this.#frame(frame.SETTINGS, 0, 0, payload, payload.length);
  }

  settingsAck(): void {
    this.#words(frame.SETTINGS, frame.ACK, 0);
  }

  ping(ack: boolean, high: number, low: number): void {
    this.#words(frame.PING, ack ? frame.ACK : 0, 0, high, low);
  }

  reset(id: number, code: frame.ErrorCode): void {
    this.#words(frame.RST_STREAM, 0, id, frame.ERROR_CODES.indexOf(code));
  }

  windowUpdate(id: number, increment: number): void {
    this.#words(frame.WINDOW_UPDATE, 0, id, increment);
  }

  goaway(lastId: number, code: frame.ErrorCode, detail: string = ""): void {
    const payload = new Uint8Array(8 + 3 * detail.length);
    writeUint32(payload, writeUint32(payload, 0, lastId), frame.ERROR_CODES.indexOf(code));
    const size = writeUtf8(payload, 8, detail);
    this.#frame(frame.GOAWAY, 0, 0, payload.subarray(0, size), size);
  }

  #longHeaders(id: number, fields: readonly Field[], flags: number, bound: number): void {
    const block = new Uint8Array(bound);
    const size = this.encoder.encode(block, 0, fields);
    for (let at = 0; at < size; at += MAX_PAYLOAD) {
      const part = block.subarray(at, Math.min(at + MAX_PAYLOAD, size));
      const last = at + MAX_PAYLOAD >= size ? frame.END_HEADERS : 0;
      if (at === 0) this.#frame(frame.HEADERS, flags | last, id, part, part.length);
      else this.#frame(frame.CONTINUATION, last, id, part, part.length);
    }
  }

  #frame(type: number, flags: number, id: number, body: string | Uint8Array, size: number): void {
    const { bytes, start } = this.#wsi.reserve(HEADER_SIZE + size);
    const at = writeFrameHeader(bytes, start, size, type, flags, id);
    if (typeof body === "string") writeUtf8(bytes, at, body);
    else bytes.set(body, at);
    this.#wsi.commit(at + size);
  }

  #words(type: number, flags: number, id: number, ...words: number[]): void {
    const { bytes, start } = this.#wsi.reserve(HEADER_SIZE + 4 * words.length);
    let at = writeFrameHeader(bytes, start, 4 * words.length, type, flags, id);
    for (const word of words) at = writeUint32(bytes, at, word);
    this.#wsi.commit(at);
  }
}
