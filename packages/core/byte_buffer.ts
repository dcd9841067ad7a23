import { EMPTY } from "./bytes.ts";

/** Contiguous bytes that grow at the back and shrink at the front, in amortized linear time. */
export class ByteBuffer {
  #bytes = EMPTY;
  #start = 0;
  #end = 0;

  /** How many bytes are held. */
  get length(): number {
    return this.#end - this.#start;
  }

  /** The bytes held, valid until the next `append`. */
  view(): Uint8Array<ArrayBuffer> {
    return this.#bytes.subarray(this.#start, this.#end);
  }

  /**
   * Adds a copy of `bytes`. The memory grows to `wish` or double, but never past `ceiling` unless
   * the bytes need it to.
   */
  append(bytes: Uint8Array, ceiling: number = Infinity, wish: number = 0): void {
    if (this.#end + bytes.length > this.#bytes.length) {
      const held = this.view();
      const needed = held.length + bytes.length;
      // Sliding down only pays if it frees as much room as it moves bytes.
      if (needed > this.#bytes.length || this.#start < held.length) {
        const room = Math.min(Math.max(held.length * 2, wish), ceiling);
        this.#bytes = new Uint8Array(Math.max(needed, room));
      }
      this.#bytes.set(held);
      this.#start = 0;
      this.#end = held.length;
    }
    this.#bytes.set(bytes, this.#end);
    this.#end += bytes.length;
  }

  /** Drops the first `count` bytes. */
  consume(count: number): void {
    this.#start += count;
  }
}
