import { Buffer } from "node:buffer";
import { isFieldValue, isToken, parseContentLength, trimSpace } from "@netrole/http/internal";
import { Refusal } from "./refusal.ts";

/** A script's header, as RFC 3875 §6 reads it. */
export interface ScriptHead {
  readonly status: number;
  readonly statusText: string;
  readonly headers: Headers;
  /** What its `Content-Length` says. */
  readonly length: number | undefined;
  /** Where it asks the server itself to go, if it does (§6.2.2). */
  readonly localRedirect: string | undefined;
}

/** Fields about the connection, which is the server's business (§6.3.4). */
const HOP_BY_HOP = ["connection", "keep-alive", "upgrade"];
const LF = 10;
/** As in HTTP/1. Each append to a `Headers` searches the earlier ones. */
const MAX_LINES = 1000;

/** Reads a script's header from its output, however that is split. It throws a {@linkcode Refusal}. */
export class HeadReader {
  /** The header, once its blank line has come. */
  head: ScriptHead | undefined;
  readonly #maxSize: number;
  readonly #headers = new Headers();
  #size = 0;
  #lines = 0;
  #line = "";

  constructor(maxSize: number) {
    this.#maxSize = maxSize;
  }

  /** Consumes `bytes` up to the end of the header, and returns the count. */
  read(bytes: Uint8Array): number {
    const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    let at = 0;
    while (at < bytes.length && !this.head) {
      const end = bytes.indexOf(LF, at) + 1 || bytes.length;
      if ((this.#size += end - at) > this.#maxSize) {
        throw bad(`is over ${this.#maxSize} bytes. "maxHeaderSize" sets the limit`);
      }
      this.#line += buffer.toString("latin1", at, at = end);
      if (bytes[end - 1] === LF) this.#endLine();
    }
    return at;
  }

  /** The refusal for output that has ended before the header did. */
  unfinished(): Refusal {
    if (this.#size === 0) return new Refusal(502, "It wrote nothing.");
    return bad("has no blank line after it");
  }

  #endLine(): void {
    let line = this.#line.slice(0, this.#line.endsWith("\r\n") ? -2 : -1);
    this.#line = "";
    if (this.#lines++ === 0) {
      // Some write a BOM, and some a whole status line as if they spoke to the client themselves.
      line = line.replace(/^\xef\xbb\xbf/, "").replace(/^HTTP\/1\.[01] /, "Status: ");
      if (line === "") throw bad("is empty. It needs Content-Type, Location or Status");
    }
    if (line === "") return void (this.head = interpret(this.#headers));
    if (this.#lines > MAX_LINES) throw bad(`has more than ${MAX_LINES} lines`);
    const colon = line.indexOf(":");
    const name = line.slice(0, Math.max(colon, 0));
    const value = trimSpace(line, colon + 1);
    if (!isToken(name) || !isFieldValue(value)) {
      throw bad(`has a line that is not "Name: value": ${JSON.stringify(line.slice(0, 80))}`);
    }
    if (/^(status|location)$/i.test(name) && this.#headers.has(name)) throw bad(`repeats ${name}`);
    this.#headers.append(name, value);
  }
}

function interpret(headers: Headers): ScriptHead {
  const given = headers.get("status");
  const location = headers.get("location");
  const [, code, statusText = ""] = /^([2-5]\d\d)(?:[ \t]+(?![ \t])(.*))?$/.exec(given ?? "") ?? [];
  if (given !== null && !code) {
    throw bad(`has the Status ${JSON.stringify(given.slice(0, 80))}, which is not 200 to 599`);
  }
  if (headers.has("transfer-encoding")) throw bad("has Transfer-Encoding, which is the server's");
  const declared = headers.get("content-length");
  const length = declared === null ? undefined : parseContentLength(declared);
  if (declared !== null && length === undefined) {
    throw bad("has a Content-Length that is no number");
  }
  // With any other field, such as a cookie, it is meant for the client.
  const local = /^\/(?![/\\])/.test(location ?? "") && [...headers.keys()].length === 1;
  for (const name of ["status", ...HOP_BY_HOP]) headers.delete(name);
  const status = code ? Number(code) : location === null ? 200 : 302;
  return { status, statusText, headers, length, localRedirect: local ? location! : undefined };
}

function bad(fault: string): Refusal {
  return new Refusal(502, `Its header ${fault}.`);
}
