import { EMPTY } from "@netrole/core/internal";
import { malformed, violation } from "./reason.ts";

// MQTT 5 §1.5.4: U+FEFF is a character like any other, and must not be stripped.
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** `bytes` as text, or nothing if they are not UTF-8. */
export function decodeUtf8(bytes: Uint8Array): string | undefined {
  try {
    return decoder.decode(bytes);
  } catch {
    return undefined;
  }
}

/** Reads the data types of MQTT 5 §1.5 in place, from `at` up to `end`. */
export class Reader {
  readonly bytes: Uint8Array;
  at = 0;
  end: number;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
    this.end = bytes.length;
  }

  /** Whether anything is left. */
  get more(): boolean {
    return this.at < this.end;
  }

  /** Steps over `count` bytes, and returns where they start. */
  skip(count: number): number {
    const at = this.at;
    if (at + count > this.end) throw malformed("a field runs past its end");
    this.at = at + count;
    return at;
  }

  byte(): number {
    return this.bytes[this.skip(1)];
  }

  uint16(): number {
    const at = this.skip(2);
    return this.bytes[at] << 8 | this.bytes[at + 1];
  }

  uint32(): number {
    return this.uint16() * 0x10000 + this.uint16();
  }

  varint(): number {
    for (let value = 0, shift = 0; shift < 28; shift += 7) {
      const byte = this.byte();
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    throw malformed("a number has more than four bytes");
  }

  packetId(): number {
    const id = this.uint16();
    if (id === 0) throw violation("a packet identifier is 0");
    return id;
  }

  /** A view of the next `count` bytes. */
  view(count: number): Uint8Array {
    return count === 0 ? EMPTY : this.bytes.subarray(this.skip(count), this.at);
  }

  /** A view of all that is left. */
  rest(): Uint8Array {
    return this.view(this.end - this.at);
  }

  /** A view of length-prefixed bytes. */
  binary(): Uint8Array {
    return this.view(this.uint16());
  }

  text(): string {
    const text = decodeUtf8(this.binary());
    if (text === undefined) throw malformed("a string is not UTF-8");
    if (text.includes("\0")) throw malformed("a string holds U+0000");
    return text;
  }

  /** Checks that the packet ends here. */
  finish(): void {
    if (this.more) throw malformed("it has bytes after its last field");
  }
}
