import { Slab } from "@netrole/core/internal";

/** The most bytes in a block, and in a message that goes into one. */
const MAX_BLOCK = 4096;
export const MAX_SLABBED = MAX_BLOCK / 2;
/** How many connections of a thread may keep a slab between reads, which makes 4 MiB at most. */
const HOLDERS = 1024;

/** A connection, as its slab sees it. */
export interface SlabHolder {
  slab: HeldSlab | undefined;
}

const holders: (SlabHolder | undefined)[] = [];
let turn = 0;

/** The slab of one connection's small messages, which only so many connections have at a time. */
export class HeldSlab extends Slab {
  readonly #place: number;

  /** Gives `holder` a slab, and takes away the one that was given longest ago. */
  constructor(holder: SlabHolder) {
    super(MAX_BLOCK);
    this.#place = turn = (turn + 1) % HOLDERS;
    holders[turn]?.slab?.release();
    holders[turn] = holder;
    holder.slab = this;
  }

  release(): void {
    holders[this.#place]!.slab = undefined;
    holders[this.#place] = undefined;
  }
}
