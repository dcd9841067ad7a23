import { mask, maskWords, SIMD_FROM, unmaskedCopy } from "./mask.ts";

/** Small messages from one read share memory, in blocks of up to this size. */
const SLAB = 8 * 1024;

/**
 * Unmasks the payloads in one read. Where a read has many small ones, they share what is dear to
 * make: an ArrayBuffer costs ten times what a view does, and a DataView pays for itself by the
 * second message. A slab never spans reads, so it holds no other connection's bytes.
 */
export class Payloads {
  readonly #bytes: Uint8Array;
  #words: DataView | undefined;
  #slab: ArrayBuffer | undefined;
  #slabWords: DataView | undefined;
  #slabSize = 0;
  #used = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  /** Unmasks the payload from `start` to `end` where it lies. */
  unmask(start: number, end: number, key: number): void {
    const words = this.#wordsFor(start, end);
    if (words) maskWords(words, start, end, key, words, start);
    else mask(this.#bytes, start, end, key, this.#bytes, start);
  }

  /** The payload from `start` to `end`, unmasked, in memory that the user may keep. */
  copy(start: number, end: number, key: number): Uint8Array<ArrayBuffer> {
    const size = end - start;
    // A slab that a handler has transferred has no length left.
    if (this.#used + size >= this.#slabSize || this.#slab!.byteLength === 0) {
      const { length } = this.#bytes;
      if (end === length || size > SLAB / 4) return unmaskedCopy(this.#bytes, start, end, key);
      this.#slab = new ArrayBuffer(this.#slabSize = Math.min(length - start + 8, SLAB));
      this.#slabWords = new DataView(this.#slab);
      this.#used = 0;
    }
    const at = this.#used;
    // Each starts on a multiple of 8, so that any typed array can be laid over it.
    this.#used += (size + 7) & ~7;
    const message = new Uint8Array(this.#slab!, at, size);
    const words = this.#wordsFor(start, end);
    if (words) maskWords(words, start, end, key, this.#slabWords!, at);
    else mask(this.#bytes, start, end, key, message, 0);
    return message;
  }

  #wordsFor(start: number, end: number): DataView | undefined {
    const bytes = this.#bytes;
    if (end - start >= SIMD_FROM || (end === bytes.length && !this.#words)) return undefined;
    return this.#words ??= new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }
}
