import { HeldSlab, MAX_SLABBED, type SlabHolder } from "./held_slab.ts";
import { mask, maskWords, SIMD_FROM, unmaskedCopy } from "./mask.ts";

/** Unmasks the payloads in one read. Where there are several, a DataView pays for itself. */
export class Payloads {
  readonly #bytes: Uint8Array;
  readonly #holder: SlabHolder;
  readonly #chatty: boolean;
  #words: DataView | undefined;

  /** A connection is `chatty` if it has been heard from lately, and so may soon be again. */
  constructor(bytes: Uint8Array, holder: SlabHolder, chatty: boolean) {
    this.#bytes = bytes;
    this.#holder = holder;
    this.#chatty = chatty;
  }

  /** Unmasks the payload from `start` to `end` where it lies. */
  unmask(start: number, end: number, key: number): void {
    const words = this.#wordsFor(start, end);
    if (words) maskWords(words, start, end, key, words, start);
    else mask(this.#bytes, start, end, key, this.#bytes, start);
  }

  /** The payload from `start` to `end`, unmasked, in memory that the user may keep. */
  copy(start: number, end: number, key: number): Uint8Array<ArrayBuffer> {
    const bytes = this.#bytes, size = end - start;
    if (size > MAX_SLABBED || (end === bytes.length && !this.#chatty)) {
      return unmaskedCopy(bytes, start, end, key);
    }
    const slab = this.#holder.slab ?? new HeldSlab(this.#holder);
    const at = slab.claim(size, bytes.length - start + 8);
    const words = this.#wordsFor(start, end);
    if (words) maskWords(words, start, end, key, slab.words, at);
    else mask(bytes, start, end, key, slab.bytes, at);
    return slab.view(at, size);
  }

  #wordsFor(start: number, end: number): DataView | undefined {
    const bytes = this.#bytes;
    if (end - start >= SIMD_FROM || (end === bytes.length && !this.#words)) return undefined;
    return this.#words ??= new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }
}
