import { WireError } from "./errors.ts";
import { MAX_CONTAINERS } from "./limits.ts";
import type { UnixFd } from "./unix_fd.ts";

const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const wide = new DataView(new ArrayBuffer(8));
const NO_DESCRIPTORS: readonly UnixFd[] = [];

/** Up to this length V8 joins strings flat, and a loop beats the call into the runtime. */
const SHORT = 12;

/** Reads one message in place, and never past `end`. */
export class Reader {
  readonly bytes: Uint8Array;
  /** Where the message starts, which is what alignment counts from. */
  readonly origin: number;
  readonly little: boolean;
  at: number;
  end: number;
  descriptors: readonly UnixFd[] = NO_DESCRIPTORS;
  containers = 0;

  constructor(bytes: Uint8Array, origin: number, end: number, little: boolean) {
    this.bytes = bytes;
    this.origin = this.at = origin;
    this.end = end;
    this.little = little;
  }

  /** Passes over `size` bytes, and returns where they start. */
  skip(size: number): number {
    const at = this.at;
    if (size > this.end - at) throw new WireError("A value runs past the end of its container.");
    this.at = at + size;
    return at;
  }

  countContainer(): void {
    if (++this.containers <= MAX_CONTAINERS) return;
    throw new WireError(`A message holds more than ${MAX_CONTAINERS} containers.`);
  }

  align(boundary: number): void {
    const padding = (this.origin - this.at) & (boundary - 1);
    if (padding === 0) return;
    for (let at = this.skip(padding); at < this.at; at++) {
      if (this.bytes[at] !== 0) throw new WireError("Padding is not zero.");
    }
  }

  uint8(): number {
    return this.bytes[this.skip(1)];
  }

  uint16(): number {
    this.align(2);
    const { bytes } = this, at = this.skip(2);
    return this.little ? bytes[at] | bytes[at + 1] << 8 : bytes[at] << 8 | bytes[at + 1];
  }

  int32(): number {
    this.align(4);
    const { bytes } = this, at = this.skip(4);
    return this.little
      ? bytes[at] | bytes[at + 1] << 8 | bytes[at + 2] << 16 | bytes[at + 3] << 24
      : bytes[at] << 24 | bytes[at + 1] << 16 | bytes[at + 2] << 8 | bytes[at + 3];
  }

  uint32(): number {
    return this.int32() >>> 0;
  }

  /** The next eight bytes, in the message's byte order, until the next call. */
  wide(): DataView {
    this.align(8);
    wide.setInt32(0, this.int32(), this.little);
    wide.setInt32(4, this.int32(), this.little);
    return wide;
  }

  /** Passes over text of `length` bytes and its NUL, and returns where it starts. */
  skipText(length: number): number {
    const start = this.skip(length + 1);
    if (this.bytes[start + length] !== 0) throw new WireError("A string does not end in a NUL.");
    return start;
  }

  text(length: number): string {
    const { bytes } = this, start = this.skipText(length), end = start + length;
    if (length <= SHORT) {
      let text = "", at = start;
      for (let code; (code = bytes[at]) !== 0 && code < 0x80; at++) {
        text += String.fromCharCode(code);
      }
      if (at === end) return text;
    }
    return decodeText(bytes.subarray(start, end));
  }
}

/** Bytes as the text that they must be: UTF-8 with no NUL. */
export function decodeText(bytes: Uint8Array): string {
  let text: string;
  try {
    text = decoder.decode(bytes);
  } catch {
    throw new WireError("A string is not valid UTF-8.");
  }
  if (text.includes("\0")) throw new WireError("A string holds a NUL.");
  return text;
}
