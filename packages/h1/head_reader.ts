import { decodeLatin1 } from "@netrole/core/internal";
import { type Field, HttpError } from "@netrole/http";
import { isToken, trimSpace } from "@netrole/http/internal";

const TAB = 9, LF = 10, CR = 13, SPACE = 32, DEL = 127;

/** The most lines in a head. `Headers` takes time by the square of their number. */
const MAX_FIELDS = 1000;

/** A start line and the fields after it. Trailers have an empty start line. */
export interface Head {
  readonly startLine: string;
  readonly fields: Field[];
  /** Where it ends in the bytes that it was read from. */
  readonly end: number;
}

/**
 * What is being read. Requests and trailers are read strictly, because a server and a proxy that
 * disagree on where a line ends can be made to disagree on where a request does. A response may use
 * bare LFs and folded lines, as old devices do (RFC 9112 §2.2, §5.2).
 */
export type Section = "request" | "response" | "trailers";

/** Reads heads, looking at each byte once however slowly they arrive. */
export class HeadReader {
  readonly #limit: number;
  /** How much of an incomplete head has been looked at. */
  #scanned = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Whether a head has begun to arrive. */
  get midway(): boolean {
    return this.#scanned > 0;
  }

  /** The head at `start`, or nothing if it is incomplete: then offer the same bytes and more. */
  read(bytes: Uint8Array, start: number, section: Section): Head | undefined {
    const end = this.#findEnd(bytes, start, section);
    if (end < 0) return undefined;
    this.#scanned = 0;
    const text = decodeLatin1(bytes, start, end);
    if (section === "trailers") return { startLine: "", fields: parseFields(text, 0, false), end };
    const lineEnd = text.indexOf("\n");
    const startLine = text.slice(0, contentEnd(text, lineEnd));
    return { startLine, fields: parseFields(text, lineEnd + 1, section === "response"), end };
  }

  #findEnd(bytes: Uint8Array, start: number, section: Section): number {
    const stop = Math.min(bytes.length, start + this.#limit);
    // The last byte is looked at again, as it may be a CR whose LF had not come.
    for (let at = start + Math.max(this.#scanned - 1, 0); at < stop; at++) {
      const byte = bytes[at];
      if (byte >= SPACE ? byte !== DEL : byte === TAB) continue;
      if (byte === CR && (at + 1 === stop || bytes[at + 1] === LF)) continue;
      if (byte !== LF) throw new HttpError(400, "The head has a control character.");
      const afterCr = at > start && bytes[at - 1] === CR;
      if (!afterCr && section !== "response") {
        throw new HttpError(400, "A line ends with a bare LF. Lines must end with CRLF.");
      }
      const lineEnd = afterCr ? at - 1 : at;
      if (lineEnd === start || bytes[lineEnd - 1] === LF) return at + 1;
    }
    this.#scanned = stop - start;
    if (this.#scanned < this.#limit) return -1;
    const isTarget = section === "request" && !bytes.subarray(start, stop).includes(LF);
    const message = `The ${isTarget ? "request line is" : "headers are"} over ${this.#limit} ` +
      `bytes. "maxHeaderSize" sets the limit.`;
    throw new HttpError(isTarget ? 414 : 431, message);
  }
}

/** Skips the empty lines that may come before a head (RFC 9112 §2.2). */
export function skipEmptyLines(bytes: Uint8Array, at: number): number {
  while (at < bytes.length) {
    if (bytes[at] === LF) at += 1;
    else if (bytes[at] === CR && bytes[at + 1] === LF) at += 2;
    else break;
  }
  return at;
}

function contentEnd(text: string, lineFeed: number): number {
  return text.charCodeAt(lineFeed - 1) === CR ? lineFeed - 1 : lineFeed;
}

function parseFields(text: string, at: number, lenient: boolean): Field[] {
  const fields: Field[] = [];
  while (at < text.length) {
    const lineFeed = text.indexOf("\n", at);
    const end = contentEnd(text, lineFeed);
    if (end <= at) break;
    const first = text.charCodeAt(at);
    if (lenient && fields.length > 0 && (first === SPACE || first === TAB)) {
      const [name, value] = fields.pop()!;
      const more = trimSpace(text, at, end);
      fields.push([name, value && more ? `${value} ${more}` : value || more]);
    } else {
      const colon = text.indexOf(":", at);
      const name = colon < 0 || colon > end ? "" : text.slice(at, colon);
      if (!isToken(name)) {
        throw new HttpError(400, "A header line is not a name, a colon and a value.");
      }
      if (fields.length === MAX_FIELDS) {
        throw new HttpError(431, `There are more than ${MAX_FIELDS} header lines.`);
      }
      fields.push([name, trimSpace(text, colon + 1, end)]);
    }
    at = lineFeed + 1;
  }
  return fields;
}
