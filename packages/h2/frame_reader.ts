import { ByteBuffer, decodeUtf8, readUint32 } from "@netrole/core/internal";
import * as frame from "./frame.ts";
import { type ErrorCode, HEADER_SIZE, readUint31, Violation } from "./frame.ts";
import { headersTooLarge } from "./hpack_decoder.ts";

/** What a {@linkcode FrameReader} tells. Bytes are valid during the call only. */
export interface FrameHandler {
  /** A DATA frame starts. `cost` is what it takes from the windows, and `size` is its content. */
  dataStarts(id: number, cost: number, size: number, ends: boolean): void;
  /** A part of that frame's content. */
  data(id: number, bytes: Uint8Array): void;
  /** That frame is over. */
  dataEnds(id: number, ends: boolean): void;
  /** A whole header block. */
  headers(id: number, bytes: Uint8Array, start: number, end: number, ends: boolean): void;
  reset(id: number, code: ErrorCode): void;
  settings(values: readonly (readonly [id: number, value: number])[]): void;
  ping(ack: boolean, high: number, low: number): void;
  goaway(lastId: number, code: ErrorCode, detail: string): void;
  windowUpdate(id: number, increment: number): void;
}

/** Each type's name, whether it belongs to a stream, and its payload's least and greatest size. */
const SHAPES: readonly (readonly [string, boolean | undefined, number, number])[] = [
  ["DATA", true, 0, frame.MAX_PAYLOAD],
  ["HEADERS", true, 0, frame.MAX_PAYLOAD],
  ["PRIORITY", true, 5, 5],
  ["RST_STREAM", true, 4, 4],
  ["SETTINGS", false, 0, frame.MAX_PAYLOAD],
  ["PUSH_PROMISE", true, 0, frame.MAX_PAYLOAD],
  ["PING", false, 8, 8],
  ["GOAWAY", false, 8, frame.MAX_PAYLOAD],
  ["WINDOW_UPDATE", undefined, 4, 4],
  ["CONTINUATION", true, 0, frame.MAX_PAYLOAD],
];
const EXTENSION = ["extension", undefined, 0, frame.MAX_PAYLOAD] as const;
/** How much of a GOAWAY's debug data is kept. */
const MAX_DETAIL = 256;

function broken(message: string): Violation {
  return new Violation("PROTOCOL_ERROR", message);
}

function badSize(name: string, length: number): Violation {
  return new Violation("FRAME_SIZE_ERROR", `A ${name} frame cannot have ${length} bytes.`);
}

/** Splits a connection's bytes into frames, and checks all that needs no knowledge of streams. */
export class FrameReader {
  readonly #handler: FrameHandler;
  readonly #maxHeaderSize: number;
  #awaitsPreface: boolean;
  #awaitsSettings = true;
  /** The stream of the DATA frame or header block under way, and whether that ends it. */
  #id = 0;
  #ends = false;
  /** What is to come of a DATA frame. Its content is passed on as it arrives, with no copy. */
  #content = 0;
  #padding = 0;
  #block: ByteBuffer | undefined;
  #continuations = 0;

  constructor(handler: FrameHandler, server: boolean, maxHeaderSize: number) {
    this.#handler = handler;
    this.#awaitsPreface = server;
    this.#maxHeaderSize = maxHeaderSize;
  }

  /** Whether the peer's preface, or a header block, is incomplete. */
  get midway(): boolean {
    return this.#awaitsSettings || this.#block !== undefined;
  }

  /** Takes one step from `at`. Returns where it got to, which is `at` if more bytes are needed. */
  read(bytes: Uint8Array, at: number): number {
    if (this.#content + this.#padding > 0) return this.#readData(bytes, at);
    if (this.#awaitsPreface) return this.#readPreface(bytes, at);
    const start = at + HEADER_SIZE;
    if (start > bytes.length) return at;
    const length = bytes[at] << 16 | bytes[at + 1] << 8 | bytes[at + 2];
    const type = bytes[at + 3];
    const flags = bytes[at + 4];
    const id = readUint31(bytes, at + 5);
    this.#check(length, type, flags, id);
    if (type === frame.DATA) return this.#startData(bytes, at, length, flags, id);
    if (start + length > bytes.length) return at;
    this.#awaitsSettings = false;
    if (type === frame.HEADERS) this.#headers(bytes, start, start + length, flags, id);
    else this.#control(bytes, start, start + length, type, flags, id);
    return start + length;
  }

  #readPreface(bytes: Uint8Array, at: number): number {
    const verdict = startsWithPreface(bytes.subarray(at));
    if (verdict === false) throw broken("The client does not speak HTTP/2.");
    if (!verdict) return at;
    this.#awaitsPreface = false;
    return at + frame.PREFACE.length;
  }

  #check(length: number, type: number, flags: number, id: number): void {
    if (this.#awaitsSettings && (type !== frame.SETTINGS || flags & frame.ACK)) {
      throw broken("The peer does not speak HTTP/2: it did not start with SETTINGS.");
    }
    const shape = type < SHAPES.length ? SHAPES[type] : EXTENSION;
    if (length < shape[2] || length > shape[3]) throw badSize(shape[0], length);
    if (shape[1] === (id === 0)) throw broken(`A ${shape[0]} frame cannot be on stream ${id}.`);
    const continues = type === frame.CONTINUATION;
    if (this.#block ? !continues || id !== this.#id : continues) {
      throw broken("CONTINUATION must follow an unfinished header block, and nothing else may.");
    }
  }

  #startData(bytes: Uint8Array, at: number, length: number, flags: number, id: number): number {
    let start = at + HEADER_SIZE;
    let size = length;
    if (flags & frame.PADDED) {
      if (length === 0) throw badSize("padded DATA", 0);
      if (start === bytes.length) return at;
      size -= 1 + (this.#padding = bytes[start++]);
      if (size < 0) throw broken("A DATA frame has more padding than bytes.");
    }
    this.#id = id;
    this.#ends = (flags & frame.END_STREAM) !== 0;
    this.#content = size;
    this.#handler.dataStarts(id, length, size, this.#ends);
    return this.#readData(bytes, start);
  }

  #readData(bytes: Uint8Array, at: number): number {
    const content = Math.min(this.#content, bytes.length - at);
    const padding = Math.min(this.#padding, bytes.length - at - content);
    this.#content -= content;
    this.#padding -= padding;
    if (content > 0) this.#handler.data(this.#id, bytes.subarray(at, at + content));
    if (this.#content + this.#padding === 0) this.#handler.dataEnds(this.#id, this.#ends);
    return at + content + padding;
  }

  #headers(bytes: Uint8Array, start: number, end: number, flags: number, id: number): void {
    const extra = (flags & frame.PADDED ? 1 : 0) + (flags & frame.HAS_PRIORITY ? 5 : 0);
    if (end - start < extra) throw badSize("HEADERS", end - start);
    if (flags & frame.PADDED) end -= bytes[start];
    start += extra;
    if (end < start) throw broken("A HEADERS frame has more padding than bytes.");
    if (flags & frame.HAS_PRIORITY) checkPriority(bytes, start - 5, id);
    const ends = (flags & frame.END_STREAM) !== 0;
    if (flags & frame.END_HEADERS) return this.#handler.headers(id, bytes, start, end, ends);
    this.#id = id;
    this.#ends = ends;
    this.#continuations = 0;
    (this.#block = new ByteBuffer()).append(bytes.subarray(start, end));
  }

  #continue(fragment: Uint8Array, last: boolean): void {
    const limit = this.#maxHeaderSize;
    if (this.#block!.length + fragment.length > limit) throw headersTooLarge(limit);
    const most = Math.max(16, limit >> 10);
    if (++this.#continuations > most) {
      const message = `A header block has over ${most} CONTINUATION frames.`;
      throw new Violation("ENHANCE_YOUR_CALM", message);
    }
    this.#block!.append(fragment);
    if (!last) return;
    const block = this.#block!.view();
    this.#block = undefined;
    this.#handler.headers(this.#id, block, 0, block.length, this.#ends);
  }

  #control(
    bytes: Uint8Array,
    start: number,
    end: number,
    type: number,
    flags: number,
    id: number,
  ): void {
    const handler = this.#handler;
    const ack = (flags & frame.ACK) !== 0;
    switch (type) {
      case frame.WINDOW_UPDATE:
        return handler.windowUpdate(id, readUint31(bytes, start));
      case frame.RST_STREAM:
        return handler.reset(id, frame.errorName(readUint32(bytes, start)));
      case frame.PING:
        return handler.ping(ack, readUint32(bytes, start), readUint32(bytes, start + 4));
      case frame.CONTINUATION:
        return this.#continue(bytes.subarray(start, end), (flags & frame.END_HEADERS) !== 0);
      case frame.PRIORITY:
        return checkPriority(bytes, start, id);
      case frame.PUSH_PROMISE:
        throw broken("Push is not allowed on this connection.");
      case frame.GOAWAY: {
        const detail = decodeUtf8(bytes, start + 8, Math.min(end, start + 8 + MAX_DETAIL));
        const code = frame.errorName(readUint32(bytes, start + 4));
        return handler.goaway(readUint31(bytes, start), code, detail);
      }
      case frame.SETTINGS: {
        if (ack ? end > start : (end - start) % 6 !== 0) throw badSize("SETTINGS", end - start);
        const values: [number, number][] = [];
        for (let at = start; at < end; at += 6) {
          values.push([bytes[at] << 8 | bytes[at + 1], readUint32(bytes, at + 2)]);
        }
        if (!ack) handler.settings(values);
      }
    }
  }
}

/** RFC 9113 §5.3.2 retires these priorities, so they are checked and not followed. */
function checkPriority(bytes: Uint8Array, at: number, id: number): void {
  if (readUint31(bytes, at) === id) throw broken(`Stream ${id} cannot depend on itself.`);
}

/** Whether `bytes` start with a client's preface, or nothing if more are needed to tell. */
export function startsWithPreface(bytes: Uint8Array): boolean | undefined {
  if (frame.PREFACE.some((byte, at) => at < bytes.length && bytes[at] !== byte)) return false;
  return bytes.length >= frame.PREFACE.length || undefined;
}
