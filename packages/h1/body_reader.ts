import { decodeLatin1 } from "@netrole/core/internal";
import { type Field, HttpError } from "@netrole/http";
import { bodyTooLarge, NO_FIELDS } from "@netrole/http/internal";
import type { Framing } from "./framing.ts";
import type { HeadReader } from "./head_reader.ts";

const LF = 10, CR = 13;
/** The most bytes in a chunk's size line, with its extensions. */
const MAX_SIZE_LINE = 4096;
const SIZE_LINE = /^0*([\dA-Fa-f]{1,13})(?:[ \t]*;[\t\x20-\x7e\x80-\xff]*)?\r\n$/;

/** Takes the framing off one body. */
export class BodyReader {
  trailers: readonly Field[] = NO_FIELDS;
  readonly #chunked: boolean;
  readonly #heads: HeadReader;
  readonly #limit: number;
  #state: "size" | "data" | "crlf" | "trailers" | "done";
  /** What is left of the chunk, or of the whole body. */
  #remaining: number;
  #declared = 0;
  /** Bytes of size lines, less those of data: extensions must not be a body without a limit. */
  #overhead = 0;

  /** It throws an `HttpError` for a length past `limit`. */
  constructor(framing: Framing, heads: HeadReader, limit: number) {
    if (typeof framing === "number" && framing > limit) throw bodyTooLarge(limit);
    this.#chunked = framing === "chunked";
    this.#heads = heads;
    this.#limit = limit;
    this.#state = this.#chunked ? "size" : framing === 0 ? "done" : "data";
    this.#remaining = typeof framing === "number" ? framing : Infinity;
  }

  get done(): boolean {
    return this.#state === "done";
  }

  /** Whether the connection's close is this body's proper end. */
  get endsAtClose(): boolean {
    return !this.#chunked && this.#remaining === Infinity;
  }

  /** Pushes the content from `at` on, and returns where it stopped. It throws an `HttpError`. */
  read(bytes: Uint8Array, at: number, sink: { push(bytes: Uint8Array): void }): number {
    while (at < bytes.length && this.#state !== "done") {
      const next = this.#step(bytes, at, sink);
      if (next === at) break;
      at = next;
    }
    return at;
  }

  #step(bytes: Uint8Array, at: number, sink: { push(bytes: Uint8Array): void }): number {
    switch (this.#state) {
      case "data": {
        const end = Math.min(bytes.length, at + this.#remaining);
        sink.push(bytes.subarray(at, end));
        this.#remaining -= end - at;
        if (this.#remaining === 0) this.#state = this.#chunked ? "crlf" : "done";
        return end;
      }
      case "crlf":
        if (bytes[at] !== CR || (bytes[at + 1] ?? LF) !== LF) {
          throw new HttpError(400, "A chunk is longer than its size says.");
        }
        if (at + 1 === bytes.length) return at;
        this.#state = "size";
        return at + 2;
      case "size":
        return this.#readSize(bytes, at);
      default: {
        const head = this.#heads.read(bytes, at, "trailers");
        if (!head) return at;
        this.trailers = head.fields;
        this.#state = "done";
        return head.end;
      }
    }
  }

  #readSize(bytes: Uint8Array, at: number): number {
    const length = bytes.subarray(at, at + MAX_SIZE_LINE).indexOf(LF) + 1;
    if (length === 0 && bytes.length - at < MAX_SIZE_LINE) return at;
    const digits = SIZE_LINE.exec(decodeLatin1(bytes, at, at + length))?.[1];
    if (!digits) throw new HttpError(400, "A chunk does not start with its size and a CRLF.");
    this.#remaining = parseInt(digits, 16);
    this.#declared += this.#remaining;
    if (this.#declared > this.#limit) throw bodyTooLarge(this.#limit);
    this.#overhead = Math.max(this.#overhead + length - 32 - this.#remaining, 0);
    if (this.#overhead > 4 * MAX_SIZE_LINE) {
      throw new HttpError(413, "The chunk extensions far outweigh the content.");
    }
    this.#state = this.#remaining === 0 ? "trailers" : "data";
    return at + length;
  }
}
