import { copyBytes, EMPTY } from "./bytes.ts";
import { encodeUtf8, writeUtf8 } from "./text.ts";

const FIRST_BLOCK = 256;
const MAX_BLOCK = 16 * 1024;
const MAX_SHARED = MAX_BLOCK / 4;
const NO_WORDS = new DataView(EMPTY.buffer);

/**
 * Hands out small runs of bytes from larger blocks, as an `ArrayBuffer` costs ten times what a view
 * does. Memory is never reused: a block lives for as long as any of its runs. Each is twice the
 * last, so a run that is kept holds little more than was asked for.
 */
export class Slab {
  /** The block that `claim` last gave a place in. */
  bytes: Uint8Array<ArrayBuffer> = EMPTY;
  /** The same block, as words. */
  words: DataView = NO_WORDS;
  readonly #maxBlock: number;
  #buffer = EMPTY.buffer;
  #used = 0;

  /** Blocks stop doubling at `maxBlock` bytes. */
  constructor(maxBlock: number = MAX_BLOCK) {
    this.#maxBlock = maxBlock;
  }

  /** Sets `size` bytes aside, and returns where. `expected` bytes are known to be on their way. */
  claim(size: number, expected: number): number {
    this.#makeRoom(size, expected);
    const at = this.#used;
    // Each starts on a multiple of 8, so that any typed array can be laid over it.
    this.#used += (size + 7) & ~7;
    return at;
  }

  /** The run that was last claimed. */
  view(at: number, size: number): Uint8Array<ArrayBuffer> {
    return new Uint8Array(this.#buffer, at, size);
  }

  /** New memory of `size` bytes. */
  take(size: number): Uint8Array {
    if (size > MAX_SHARED) return new Uint8Array(size);
    return this.view(this.claim(size, FIRST_BLOCK), size);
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
    this.#makeRoom(text.length * 3, FIRST_BLOCK);
    return this.take(writeUtf8(this.bytes, this.#used, text) - this.#used);
  }

  #makeRoom(size: number, expected: number): void {
    // A block that a user has transferred has no length left.
    const { length } = this.bytes;
    if (length > 0 && this.#used + size <= length) return;
    const wanted = Math.min(Math.max(2 * length, expected), this.#maxBlock);
    this.#buffer = new ArrayBuffer(Math.max(size, wanted));
    this.bytes = new Uint8Array(this.#buffer);
    this.words = new DataView(this.#buffer);
    this.#used = 0;
  }
}
