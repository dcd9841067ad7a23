// multipart/form-data (RFC 7578, RFC 2046 §5.1.1).

import { decodeLatin1, decodeUtf8, encodeUtf8 } from "@netrole/core/internal";
import { FormError } from "./errors.ts";
import { type Field, fieldValue, isFieldValue, isToken, trimSpace } from "./fields.ts";
import type { FormInput, FormParser, PartHead } from "./form_input.ts";
import { parseParameters } from "./parameters.ts";
import { percentDecode } from "./urlencoded.ts";

const CRLF = encodeUtf8("\r\n");
const BLANK_LINE = encodeUtf8("\r\n\r\n");
const DASH = 0x2d;

export class MultipartParser implements FormParser {
  readonly #input: FormInput;
  readonly #delimiter: Uint8Array;
  readonly #maxHeaderSize: number;
  #inPreamble = true;
  #atDelimiter = false;

  constructor(input: FormInput, boundary: string | undefined, maxHeaderSize: number) {
    if (!boundary || !/^[ -~]{1,256}$/.test(boundary)) {
      const message = "The form's Content-Type needs a boundary of 1 to 256 ASCII characters. " +
        "When sending FormData, leave that header unset.";
      throw new FormError(400, message);
    }
    this.#input = input;
    this.#delimiter = encodeUtf8(`\r\n--${boundary}`);
    this.#maxHeaderSize = maxHeaderSize;
    // The first boundary needs no line break before it.
    input.append(CRLF);
  }

  async read(): Promise<Uint8Array<ArrayBuffer> | undefined> {
    const input = this.#input;
    while (!this.#atDelimiter) {
      const at = input.indexOf(this.#delimiter);
      const certain = at >= 0 ? at : input.length - this.#delimiter.length + 1;
      if (certain > 0) return input.take(certain);
      if (at === 0) this.#atDelimiter = true;
      else await this.#more();
    }
    return undefined;
  }

  async next(): Promise<PartHead | undefined> {
    const input = this.#input;
    for (let skipped = -CRLF.length, chunk; this.#inPreamble && (chunk = await this.read());) {
      this.#checkSize(skipped += chunk.length, "The text before the form's first boundary");
    }
    this.#inPreamble = false;
    input.consume(this.#delimiter.length);
    while (input.length < 2) await this.#more();
    if (input.view()[0] === DASH && input.view()[1] === DASH) return await this.#skipEpilogue();
    let end;
    for (let from = 0; (end = input.indexOf(BLANK_LINE, from)) < 0; await this.#more()) {
      from = Math.max(input.length - BLANK_LINE.length + 1, 0);
      this.#checkSize(from, "The head of a part");
    }
    this.#checkSize(end, "The head of a part");
    const head = parseHead(decodeLatin1(input.view(), 0, end));
    // A part with no content may leave out its blank line, whose break is then the delimiter's.
    input.consume(end + CRLF.length);
    while (input.length < this.#delimiter.length) await this.#more();
    this.#atDelimiter = this.#delimiter.every((byte, at) => byte === input.view()[at]);
    if (!this.#atDelimiter) input.consume(CRLF.length);
    return head;
  }

  /** Reading to the end lets the connection be used again. */
  async #skipEpilogue(): Promise<undefined> {
    while (this.#input.length <= this.#maxHeaderSize && await this.#input.more());
    return undefined;
  }

  async #more(): Promise<void> {
    if (await this.#input.more()) return;
    const message = this.#inPreamble
      ? "The form does not hold the boundary that its Content-Type names."
      : "The form ends before its closing boundary. It was cut short, or its lines lack CRLF.";
    throw new FormError(400, message);
  }

  #checkSize(size: number, what: string): void {
    if (size <= this.#maxHeaderSize) return;
    const message = `${what} is over ${this.#maxHeaderSize} bytes. "maxHeaderSize" sets the limit.`;
    throw new FormError(413, message);
  }
}

/** `text` runs from the end of a boundary to the blank line. */
function parseHead(text: string): PartHead {
  const [padding, ...lines] = text.split(/\r\n(?![ \t])/);
  if (trimSpace(padding) !== "") throw new FormError(400, "A boundary must be followed by CRLF.");
  const fields = lines.map((line): Field => {
    const colon = line.indexOf(":");
    const name = line.slice(0, Math.max(colon, 0));
    const value = trimSpace(line.replaceAll("\r\n", ""), colon + 1);
    if (isToken(name) && isFieldValue(value)) return [name, value];
    throw new FormError(400, "A part has a header line that is not valid.");
  });
  const { type, parameters } = parseParameters(fieldValue(fields, "content-disposition") ?? "");
  const name = parameters.get("name");
  if (type !== "form-data" || name === undefined) {
    throw new FormError(400, 'A part has no "Content-Disposition: form-data" with a name.');
  }
  const plain = parameters.get("filename");
  const filename = decodeExtended(parameters.get("filename*")) ?? (plain && decodeName(plain));
  return { name: decodeName(name), filename: filename && baseName(filename), fields };
}

function latin1Bytes(text: string): Uint8Array {
  return Uint8Array.from(text, (character) => character.charCodeAt(0));
}

/** Browsers send names as UTF-8, and escape only quotes and line breaks. */
function decodeName(raw: string): string {
  const bytes = latin1Bytes(raw.replace(/%(?:22|0D|0A)/g, decodeURIComponent));
  return decodeUtf8(bytes, 0, bytes.length);
}

/** RFC 8187, which forms should not use and .NET's do. */
function decodeExtended(raw: string | undefined): string | undefined {
  const match = /^(?:(utf-8)|iso-8859-1)'[^']*'(.*)$/i.exec(raw ?? "");
  if (!match) return undefined;
  const bytes = percentDecode(latin1Bytes(match[2]), false);
  return (match[1] ? decodeUtf8 : decodeLatin1)(bytes, 0, bytes.length);
}

/** RFC 7578 §4.2: a receiver does not use the folders in a file's name. */
function baseName(path: string): string {
  const name = path.split(/[\\/]/).pop()!.replace(/\p{Cc}/gu, "");
  return name === "." || name === ".." ? "" : name;
}
