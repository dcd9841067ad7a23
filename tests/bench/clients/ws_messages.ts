/** The messages of the WebSocket load, framed and masked ahead of time. */

import { Buffer } from "node:buffer";
import { randomBytes, randomInt } from "node:crypto";
import { constants, deflateRawSync, inflateRawSync } from "node:zlib";

export const FIN = 0x80, COMPRESSED = 0x40, TEXT = 1, BINARY = 2, CLOSE = 8, PING = 9, PONG = 10;
const MASKED = 0x80;
const SYNC = { finishFlush: constants.Z_SYNC_FLUSH };

/** Random bytes; JSON-like text; or that text under permessage-deflate, both ways. */
export type Kind = "binary" | "text" | "compressed";

/** A frame. A server that is `bare` sends bytes back as they are, so its frames have no mask. */
export function frame(first: number, payload: Uint8Array, bare: boolean = false): Uint8Array {
  const { length } = payload;
  const size = length < 126 ? [length] : [126, length >> 8, length & 0xff];
  if (bare) return new Uint8Array(Buffer.concat([Uint8Array.of(first, ...size), payload]));
  const mask = randomBytes(4);
  const head = Uint8Array.of(first, MASKED | size[0], ...size.slice(1), ...mask);
  return new Uint8Array(Buffer.concat([head, payload.map((byte, at) => byte ^ mask[at & 3])]));
}

const KEYS = ["id", "user", "room", "price", "volume", "side", "time", "status"];

/** One message in four has characters beyond ASCII. */
function text(size: number, index: number): Uint8Array {
  let json = index % 4 === 3 ? '{"city":"Zürich €",' : "{";
  while (json.length < size) json += `"${KEYS[randomInt(KEYS.length)]}":${randomInt(100_000)},`;
  return Buffer.from(json).subarray(0, size);
}

/** One message, and what a right reply to it is. */
export class Message {
  /** The first byte of its frame, and of the reply's. */
  readonly first: number;
  readonly frame: Uint8Array;
  readonly #payload: Uint8Array;
  readonly #words: Int32Array;
  /** A compressed reply that has been inflated and found right. */
  #accepted: Buffer | undefined;

  constructor(kind: Kind, size: number, index: number, bare: boolean) {
    const payload = new Uint8Array(kind === "binary" ? randomBytes(size) : text(size, index));
    const compressed = kind === "compressed" && deflateRawSync(payload, SYNC).subarray(0, -4);
    this.first = FIN | (compressed ? COMPRESSED : 0) | (kind === "binary" ? BINARY : TEXT);
    this.frame = frame(this.first, compressed || payload, bare);
    this.#payload = payload;
    this.#words = new Int32Array(payload.buffer);
  }

  /** What is wrong with the reply that lies in `view`, if anything is. */
  fault(view: DataView, start: number, length: number): string | undefined {
    if (this.first & COMPRESSED) {
      const reply = new Uint8Array(view.buffer, view.byteOffset + start, length);
      if (this.#accepted?.equals(reply)) return;
      if (!inflateRawSync(reply, SYNC).equals(this.#payload)) return "A reply had the wrong bytes.";
      return void (this.#accepted = Buffer.from(reply));
    }
    const words = this.#words;
    if (length !== 4 * words.length) return `A reply had ${length} bytes, not ${4 * words.length}.`;
    for (let i = 0; i < words.length; i++) {
      if (view.getInt32(start + 4 * i, true) !== words[i]) return "A reply had the wrong bytes.";
    }
  }
}
