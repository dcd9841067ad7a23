import type { Context } from "@netrole/core";
import { writeLatin1 } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import { isNamed, mergeLength } from "@netrole/http/internal";
import { dateLine } from "./date_line.ts";
import type { Framing } from "./framing.ts";

const COLON = 58, SPACE = 32, CR = 13, LF = 10;

/**
 * A head on its way out. Its pieces are written one by one where they will be sent from, which
 * costs less than joining them into a string and having the runtime encode that.
 */
export class OutgoingHead {
  /** What the caller gave for these, if anything. The connection decides what is sent for them. */
  length: number | undefined = undefined;
  connection: string | undefined = undefined;
  hasUpgrade = false;
  /** How many bytes it has. */
  size: number;
  readonly #startLine: string;
  #hasDate = false;
  #date: Uint8Array | undefined;
  /** Names and values, in turn. */
  readonly #pieces: string[] = [];

  constructor(startLine: string, fields: readonly Field[]) {
    this.#startLine = startLine;
    this.size = startLine.length + 4;
    for (let i = 0; i < fields.length; i++) this.#take(fields[i][0], fields[i][1]);
  }

  add(name: string, value: string): this {
    this.#pieces.push(name, value);
    this.size += name.length + value.length + 4;
    return this;
  }

  /** Adds the `Date` field, unless the caller gave one. */
  addDate(context: Context): this {
    if (this.#hasDate) return this;
    this.#date = dateLine(context);
    this.size += this.#date.length;
    return this;
  }

  /** Adds the field that declares a framing. */
  addFraming(framing: Framing): void {
    if (framing === "chunked") this.add("transfer-encoding", "chunked");
    else if (framing !== "close") this.add("content-length", String(framing));
  }

  /** Writes it at `at`, and returns where it ends. */
  writeTo(bytes: Uint8Array, at: number): number {
    const pieces = this.#pieces;
    at = writeLatin1(bytes, at, this.#startLine);
    if (this.#date) {
      bytes.set(this.#date, at);
      at += this.#date.length;
    }
    for (let i = 0; i < pieces.length; i += 2) {
      at = writeLatin1(bytes, writePair(bytes, at, CR, LF), pieces[i]);
      at = writeLatin1(bytes, writePair(bytes, at, COLON, SPACE), pieces[i + 1]);
    }
    return writePair(bytes, writePair(bytes, at, CR, LF), CR, LF);
  }

  #take(name: string, value: string): void {
    if (isNamed(name, "content-length")) {
      this.length = mergeLength(this.length, value);
    } else if (isNamed(name, "connection")) {
      this.connection = this.connection ? `${this.connection}, ${value}` : value;
    } else if (!isNamed(name, "transfer-encoding")) {
      this.#hasDate ||= isNamed(name, "date");
      this.hasUpgrade ||= isNamed(name, "upgrade");
      this.add(name, value);
    }
  }
}

function writePair(bytes: Uint8Array, at: number, first: number, second: number): number {
  bytes[at] = first;
  bytes[at + 1] = second;
  return at + 2;
}
