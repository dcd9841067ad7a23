// application/x-www-form-urlencoded (WHATWG URL §5.1).

import { decodeUtf8 } from "@netrole/core/internal";
import { FormError } from "./errors.ts";
import { NO_FIELDS } from "./fields.ts";
import type { FormInput, FormParser, PartHead } from "./form_input.ts";

const SPACE = 0x20, PERCENT = 0x25, AMPERSAND = 0x26, PLUS = 0x2b, EQUALS = 0x3d;

export class UrlencodedParser implements FormParser {
  readonly #input: FormInput;
  readonly #maxNameSize: number;

  constructor(input: FormInput, maxNameSize: number) {
    this.#input = input;
    this.#maxNameSize = maxNameSize;
  }

  async next(): Promise<PartHead | undefined> {
    const input = this.#input;
    let end = 0;
    do {
      const bytes = input.view();
      let start = 0;
      while (bytes[start] === AMPERSAND) start++;
      input.consume(start);
      for (let byte; (byte = bytes[start + end]) !== undefined; end++) {
        if (byte === EQUALS || byte === AMPERSAND) break;
      }
      if (end > this.#maxNameSize) {
        const message =
          `A field's name is over ${this.#maxNameSize} bytes. "maxHeaderSize" sets the limit.`;
        throw new FormError(413, message);
      }
    } while (end === input.length && await input.more());
    if (input.length === 0) return undefined;
    const name = percentDecode(input.take(end), true);
    if (input.view()[0] === EQUALS) input.consume(1);
    return { name: decodeUtf8(name, 0, name.length), filename: undefined, fields: NO_FIELDS };
  }

  async read(): Promise<Uint8Array<ArrayBuffer> | undefined> {
    const input = this.#input;
    for (;;) {
      let end = input.indexOf(AMPERSAND);
      if (end < 0) {
        // An escape may be cut in two by the end of a chunk.
        const bytes = input.view();
        end = bytes.length - (bytes.at(-1) === PERCENT ? 1 : bytes.at(-2) === PERCENT ? 2 : 0);
        if (end === 0 && await input.more()) continue;
        end ||= bytes.length;
      }
      return end > 0 ? percentDecode(input.take(end), true) : undefined;
    }
  }
}

/** Decodes in place. A `%` that starts no escape stands for itself. */
export function percentDecode<Bytes extends Uint8Array>(bytes: Bytes, plusIsSpace: boolean): Bytes {
  let length = 0;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    const escaped = byte === PERCENT ? hexDigit(bytes[at + 1]) * 16 + hexDigit(bytes[at + 2]) : NaN;
    if (escaped >= 0) at += 2;
    bytes[length++] = escaped >= 0 ? escaped : plusIsSpace && byte === PLUS ? SPACE : byte;
  }
  return bytes.subarray(0, length) as Bytes;
}

function hexDigit(byte: number): number {
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30;
  const lower = byte | 0x20;
  return lower >= 0x61 && lower <= 0x66 ? lower - 0x57 : NaN;
}
