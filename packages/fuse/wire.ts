import { readUint32LE } from "@netrole/core/internal";
import { FilesystemError } from "./errno.ts";
import { decodeName } from "./names.ts";

const WORD = 2 ** 32;

/** The 64-bit number at `at`, which is exact up to 2^53. */
export function u64At(bytes: Uint8Array, at: number): number {
  return readUint32LE(bytes, at) + readUint32LE(bytes, at + 4) * WORD;
}

/** A request's fields, in order. Its bytes last only until the operation first waits. */
export class Reader {
  readonly #bytes: Uint8Array;
  #at: number;

  constructor(bytes: Uint8Array, at: number) {
    this.#bytes = bytes;
    this.#at = at;
  }

  skip(count: number): this {
    this.#take(count);
    return this;
  }

  u32(): number {
    return readUint32LE(this.#bytes, this.#take(4));
  }

  u64(): number {
    return u64At(this.#bytes, this.#take(8));
  }

  /** A 64-bit field of which every bit counts. */
  big(): bigint {
    return BigInt(this.u32()) | BigInt(this.u32()) << 32n;
  }

  name(): string {
    const end = this.#bytes.indexOf(0, this.#at);
    const start = this.#take(end < 0 ? Infinity : end + 1 - this.#at);
    return decodeName(this.#bytes.subarray(start, end));
  }

  /** A copy of the next `count` bytes. */
  bytes(count: number): Uint8Array {
    const start = this.#take(count);
    return new Uint8Array(this.#bytes.subarray(start, start + count));
  }

  #take(count: number): number {
    const start = this.#at;
    if (count > this.#bytes.length - start) throw new FilesystemError("EINVAL", "A short request.");
    this.#at += count;
    return start;
  }
}

/** Builds a reply's fields, in order. */
export class Writer {
  length = 0;
  #bytes = new Uint8Array(4096);
  #view = new DataView(this.#bytes.buffer);

  u32(value: number): this {
    const at = this.#take(4);
    this.#view.setUint32(at, value, true);
    return this;
  }

  u64(value: number | bigint): this {
    if (typeof value !== "bigint") return this.u32(value).u32(Math.floor(value / WORD));
    const at = this.#take(8);
    this.#view.setBigUint64(at, value, true);
    return this;
  }

  bytes(bytes: Uint8Array): this {
    const at = this.#take(bytes.length);
    this.#bytes.set(bytes, at);
    return this;
  }

  zeros(count: number): this {
    const at = this.#take(count);
    this.#bytes.fill(0, at, at + count);
    return this;
  }

  /** What has been written. It is valid until {@linkcode struct} is next called. */
  view(): Uint8Array {
    return this.#bytes.subarray(0, this.length);
  }

  #take(count: number): number {
    const at = this.length;
    this.length += count;
    if (this.length > this.#bytes.length) {
      const grown = new Uint8Array(2 * this.length);
      grown.set(this.#bytes);
      this.#bytes = grown;
      this.#view = new DataView(grown.buffer);
    }
    return at;
  }
}

const shared = new Writer();

/** The thread's one writer, emptied. Send what it holds before anything waits. */
export function struct(): Writer {
  shared.length = 0;
  return shared;
}
