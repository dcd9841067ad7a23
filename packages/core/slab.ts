import { copyBytes, EMPTY } from "./bytes.ts";
import { encodeUtf8, writeUtf8 } from "./text.ts";

const FIRST_BLOCK = 256;
const MAX_BLOCK = 16 * 1024;
const MAX_SHARED = MAX_BLOCK / 4;

/**
 * Hands out small runs of bytes from larger blocks, as an `ArrayBuffer` costs ten times what a view
 * does. Memory is never reused: a block lives for as long as any of its runs.
 */
export class Slab {
  #buffer: ArrayBuffer = EMPTY.buffer;
  #block = EMPTY;
  #used = 0;

  /** New memory of `size` bytes. */
  take(size: number): Uint8Array {
    if (size > MAX_SHARED) return new Uint8Array(size);
    this.#makeRoom(size);
    const run = new Uint8Array(this.#buffer, this.#used, size);
    this.#used += size;
    return run;
  }

  /** A copy of `bytes`, which has memory of its own if it is large. */
  copy(bytes: Uint8Array): Uint8Array {
    if (bytes.length === 0) return EMPTY;
    if (bytes.length > MAX_SHARED) return copyBytes(bytes);
    const run = this.take(bytes.length);
    run.set(bytes);
    return run;
  }

  /** `text` as UTF-8. */
  encode(text: string): Uint8Array {
    if (text.length * 3 > MAX_SHARED) return encodeUtf8(text);
    this.#makeRoom(text.length * 3);
    return this.take(writeUtf8(this.#block, this.#used, text) - this.#used);
  }

  #makeRoom(size: number): void {
    const { length } = this.#block;
    if (length > 0 && this.#used + size <= length) return;
    this.#buffer = new ArrayBuffer(Math.max(size, FIRST_BLOCK, Math.min(length * 2, MAX_BLOCK)));
    this.#block = new Uint8Array(this.#buffer);
    this.#used = 0;
  }
}
