// Any multipart body (RFC 2046 §5.1.1), as it arrives. Unlike a form's parser it asks for no names,
// and ends a part as soon as its boundary is seen, since a long poll's next may be hours away.

import { Buffer } from "node:buffer";
import { ByteBuffer, decodeLatin1, EMPTY, encodeUtf8 } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import { END, RELATED_END, START } from "../backend.ts";
import { StreamError } from "../errors.ts";

/** The most bytes in the head of a part. */
const MAX_HEAD = 64 * 1024;
const CRLF = encodeUtf8("\r\n");
const BLANK_LINE = encodeUtf8("\r\n\r\n");
const DASH = 0x2d;

/** Where the parts go. */
export interface PartSink {
  head(fields: readonly Field[]): void;
  /** `bytes` is valid during the call only. */
  data(bytes: Uint8Array, flags: number): void;
}

/** The boundary that a `Content-Type` names, if it is a multipart one. */
export function boundaryOf(contentType: string): string | undefined {
  if (!/^multipart\//i.test(contentType)) return undefined;
  const match = /;\s*boundary=(?:"([ -!#-~]{1,256})"|([^\s;"]{1,256}))/i.exec(contentType);
  return match?.[1] ?? match?.[2];
}

/** Cuts a multipart body into one message for each part. */
export class PartSplitter {
  readonly #held = new ByteBuffer();
  readonly #delimiter: Uint8Array;
  readonly #sink: PartSink;
  #place: "preamble" | "head" | "content" | "epilogue" = "preamble";
  #flags = START;
  /** How many bytes at the front are no content, but may start a delimiter. */
  #skip = 0;
  #searched = 0;

  constructor(boundary: string, sink: PartSink) {
    this.#delimiter = encodeUtf8(`\r\n--${boundary}`);
    this.#sink = sink;
    // The first boundary needs no line break before it.
    this.#held.append(CRLF);
  }

  push(bytes: Uint8Array): void {
    if (this.#place === "epilogue") return;
    this.#held.append(bytes);
    while (this.#place === "head" ? this.#readHead() : this.#readContent());
  }

  /** The body has ended. One that stops between parts lost nothing, and some servers do so. */
  end(): void {
    if (this.#place === "epilogue") return;
    if (this.#place === "head" && this.#held.length <= CRLF.length) return this.#close();
    throw new StreamError("interrupted", "The multipart body ends before its closing boundary.");
  }

  #readContent(): boolean {
    const held = this.#held;
    const at = this.#find(this.#delimiter, 0);
    const certain = at >= 0 ? at : held.length - this.#delimiter.length + 1;
    if (at < 0 && certain <= this.#skip) return false;
    if (this.#place === "content") {
      const content = held.view().subarray(Math.min(this.#skip, certain), certain);
      this.#sink.data(content, this.#flags | (at >= 0 ? END : 0));
    }
    this.#flags = this.#skip = 0;
    held.consume(at >= 0 ? at + this.#delimiter.length : certain);
    if (at >= 0) this.#place = "head";
    return at >= 0;
  }

  #readHead(): boolean {
    const held = this.#held;
    if (held.view()[0] === DASH && held.view()[1] === DASH) {
      this.#close();
      return false;
    }
    const end = this.#find(BLANK_LINE, this.#searched);
    this.#searched = end < 0 ? Math.max(held.length - BLANK_LINE.length + 1, 0) : 0;
    if (Math.max(end, this.#searched) > MAX_HEAD) {
      throw new StreamError("too_large", `The head of a part is over ${MAX_HEAD} bytes.`);
    }
    if (end < 0) return false;
    const lines = decodeLatin1(held.view(), 0, end).split(/\r\n(?![ \t])/).slice(1);
    this.#sink.head(lines.flatMap((line): Field[] => {
      const colon = line.indexOf(":");
      const value = line.slice(colon + 1).replaceAll("\r\n", "").trim();
      return colon > 0 ? [[line.slice(0, colon), value]] : [];
    }));
    // A part with no content may leave out its blank line, whose break is then the delimiter's.
    held.consume(end + CRLF.length);
    this.#skip = CRLF.length;
    this.#flags = START;
    this.#place = "content";
    return true;
  }

  #close(): void {
    this.#place = "epilogue";
    this.#sink.data(EMPTY, RELATED_END);
  }

  #find(wanted: Uint8Array, from: number): number {
    return Buffer.prototype.indexOf.call(this.#held.view(), wanted, from);
  }
}
