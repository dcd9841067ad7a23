import { isUtf8 } from "node:buffer";
import { decodeUtf8 } from "@netrole/core/internal";
import { badText } from "./errors.ts";

/** The text from `start` to `end`. It throws a `ProtocolError` if that is not UTF-8. */
export function decodeText(bytes: Uint8Array, start: number, end: number): string {
  const text = decodeUtf8(bytes, start, end);
  // Every fault decodes to U+FFFD, so only text that has one needs a second look.
  if (text.includes("\ufffd") && !isUtf8(bytes.subarray(start, end))) throw badText();
  return text;
}

/** Checks text that comes in parts, failing at the first byte that no continuation could mend. */
export class Utf8Checker {
  /** How many bytes the open character lacks, and the range that the next must be in. */
  #missing = 0;
  #low = 0x80;
  #high = 0xbf;

  /** It throws a `ProtocolError`. */
  push(bytes: Uint8Array): void {
    let start = 0;
    while (this.#missing > 0 && start < bytes.length) this.#step(bytes[start++]);
    // The last character may be cut, so it is taken byte by byte, and the rest in bulk.
    let last = bytes.length;
    while (last > start && bytes.length - last < 4 && (bytes[--last] & 0xc0) === 0x80);
    if (last > start && !isUtf8(bytes.subarray(start, last))) throw badText();
    while (last < bytes.length) this.#step(bytes[last++]);
  }

  /** It throws a `ProtocolError` if the text ends inside a character. */
  end(): void {
    if (this.#missing > 0) throw badText();
  }

  // RFC 3629 §4
  #step(byte: number): void {
    if (this.#missing > 0) {
      if (byte < this.#low || byte > this.#high) throw badText();
      this.#missing--;
      this.#low = 0x80;
      this.#high = 0xbf;
    } else if (byte >= 0x80) {
      if (byte < 0xc2 || byte > 0xf4) throw badText();
      this.#missing = byte < 0xe0 ? 1 : byte < 0xf0 ? 2 : 3;
      this.#low = byte === 0xe0 ? 0xa0 : byte === 0xf0 ? 0x90 : 0x80;
      this.#high = byte === 0xed ? 0x9f : byte === 0xf4 ? 0x8f : 0xbf;
    }
  }
}
