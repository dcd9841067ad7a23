/** A scheduler entry, as the heap keeps it. */
export interface SulSlot {
  /** What runs when it is due. */
  readonly callback: () => void;
  /** Whether it is worth waking a suspended device for. */
  readonly wake: boolean;
  /** Whether it keeps the process alive. */
  readonly ref: boolean;
  /** `Infinity` while it is not pending. */
  due: number;
  /** Breaks ties: a later arming has a higher number. */
  order: number;
  /** Its place in the heap, or -1. */
  index: number;
}

const ARITY = 4;

/**
 * A lazy 4-ary min-heap. Cancelling or postponing an entry, which is what happens to nearly every
 * timeout, only changes the entry. The heap keeps the older, earlier key, and puts that right if
 * the entry ever reaches the top.
 */
export class SulHeap {
  /** How many entries are pending. */
  size = 0;
  readonly #slots: SulSlot[] = [];
  readonly #dues: number[] = [];
  readonly #orders: number[] = [];

  arm(slot: SulSlot, due: number, order: number): void {
    if (slot.due === Infinity) this.size++;
    slot.due = due;
    slot.order = order;
    if (slot.index < 0) this.#raise(slot, this.#slots.length);
    else if (due < this.#dues[slot.index]) this.#raise(slot, slot.index);
  }

  cancel(slot: SulSlot): void {
    slot.due = Infinity;
    this.size--;
    // Rebuilding costs no more than the cancels that led to it, and lets go of their callbacks.
    if (this.#slots.length > 2 * this.size + 64) this.#rebuild();
  }

  /** The pending entry that is due first. */
  peek(): SulSlot | undefined {
    while (this.#slots.length > 0) {
      const top = this.#slots[0];
      if (top.due === Infinity) this.#dropTop();
      else if (top.order !== this.#orders[0]) this.#sink(top, top.due, top.order);
      else return top;
    }
    return undefined;
  }

  #dropTop(): void {
    const top = this.#slots[0];
    const last = this.#slots.pop()!;
    const due = this.#dues.pop()!;
    const order = this.#orders.pop()!;
    top.index = -1;
    if (last !== top) this.#sink(last, due, order);
  }

  #rebuild(): void {
    const slots = this.#slots.splice(0);
    this.#dues.length = this.#orders.length = 0;
    for (const slot of slots) {
      slot.index = -1;
      if (slot.due !== Infinity) this.#raise(slot, this.#slots.length);
    }
  }

  #raise(slot: SulSlot, index: number): void {
    // The arrays grow by one before any move, so that they never have a hole.
    this.#put(index, slot, slot.due, slot.order);
    while (index > 0) {
      const parent = Math.floor((index - 1) / ARITY);
      if (this.#precedes(parent, slot.due, slot.order)) break;
      this.#put(index, this.#slots[parent], this.#dues[parent], this.#orders[parent]);
      index = parent;
    }
    this.#put(index, slot, slot.due, slot.order);
  }

  #sink(slot: SulSlot, due: number, order: number): void {
    const length = this.#slots.length;
    let index = 0;
    for (let first; (first = index * ARITY + 1) < length;) {
      let least = first;
      for (let child = first + 1; child < Math.min(first + ARITY, length); child++) {
        if (this.#precedes(child, this.#dues[least], this.#orders[least])) least = child;
      }
      if (!this.#precedes(least, due, order)) break;
      this.#put(index, this.#slots[least], this.#dues[least], this.#orders[least]);
      index = least;
    }
    this.#put(index, slot, due, order);
  }

  #precedes(index: number, due: number, order: number): boolean {
    return this.#dues[index] < due || (this.#dues[index] === due && this.#orders[index] < order);
  }

  #put(index: number, slot: SulSlot, due: number, order: number): void {
    this.#slots[index] = slot;
    this.#dues[index] = due;
    this.#orders[index] = order;
    slot.index = index;
  }
}
