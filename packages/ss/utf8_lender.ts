import { writeUtf8 } from "@netrole/core/internal";

/** Encodes short text into one buffer, over and over, as a new buffer costs more than the rest. */
export class Utf8Lender {
  readonly #bytes = new Uint8Array(48 * 1024);

  /** `text` as UTF-8, valid until the next call, or nothing if it may be too long. */
  lend(text: string): Uint8Array | undefined {
    const bytes = this.#bytes;
    return text.length * 3 > bytes.length
      ? undefined
      : bytes.subarray(0, writeUtf8(bytes, 0, text));
  }
}
