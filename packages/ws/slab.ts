import { EMPTY } from "@netrole/core/internal";

/** The most bytes in a slab, and in a message that goes into one. */
const MAX_SIZE = 4096;
export const MAX_SLABBED = MAX_SIZE / 2;
/** How many connections of a thread may keep a slab between reads, which makes 4 MiB at most. */
const HOLDERS = 1024;

/** A connection, as its slab sees it. */
export interface SlabHolder {
  slab: Slab | undefined;
}

const holders: (SlabHolder | undefined)[] = [];
let turn = 0;

/**
 * Memory that one connection's small messages share, because an ArrayBuffer costs ten times what a
 * view does. Each is twice the last, so a message that is kept holds little more than was sent.
 */
export class Slab {
  bytes: Uint8Array<ArrayBuffer> = EMPTY;
  words!: DataView;
  #buffer = EMPTY.buffer;
  #used = 0;
  readonly #place: number;

  /** Gives `holder` a slab, and takes away the one that was given longest ago. */
  constructor(holder: SlabHolder) {
    this.#place = turn = (turn + 1) % HOLDERS;
    holders[turn]?.slab?.release();
    holders[turn] = holder;
    holder.slab = this;
  }

  /** Sets `size` bytes aside, and returns where. `expected` bytes are known to be on their way. */
  take(size: number, expected: number): number {
    // A slab that a handler has transferred has no length left.
    if (this.#used + size >= this.bytes.length) {
      const wanted = Math.max(2 * this.bytes.length, expected + 8);
      this.#buffer = new ArrayBuffer(Math.min(wanted, MAX_SIZE));
      this.bytes = new Uint8Array(this.#buffer);
      this.words = new DataView(this.#buffer);
      this.#used = 0;
    }
    const at = this.#used;
    // Each starts on a multiple of 8, so that any typed array can be laid over it.
    this.#used += (size + 7) & ~7;
    return at;
  }

  view(at: number, size: number): Uint8Array<ArrayBuffer> {
    return new Uint8Array(this.#buffer, at, size);
  }

  release(): void {
    holders[this.#place]!.slab = undefined;
    holders[this.#place] = undefined;
  }
}
