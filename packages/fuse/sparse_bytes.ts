import { SteadyMap } from "@netrole/core/internal";

const PAGE = 64 * 1024;

/** Bytes in memory, in which a hole costs nothing and a small file no more than twice its size. */
export class SparseBytes {
  size = 0;
  /** The memory that it holds. */
  allocated = 0;
  readonly #pages = new SteadyMap<number, Uint8Array>();
  readonly #charge: (bytes: number) => void;

  /** `charge` hears of memory before it is taken, and may throw; and as a negative, of any freed. */
  constructor(charge: (bytes: number) => void = () => {}) {
    this.#charge = charge;
  }

  read(offset: number, size: number): Uint8Array {
    const bytes = new Uint8Array(Math.max(0, Math.min(size, this.size - offset)));
    for (let done = 0; done < bytes.length;) {
      const at = (offset + done) % PAGE, count = Math.min(PAGE - at, bytes.length - done);
      const page = this.#pages.get(Math.floor((offset + done) / PAGE));
      if (page) bytes.set(page.subarray(at, at + count), done);
      done += count;
    }
    return bytes;
  }

  write(offset: number, data: Uint8Array): void {
    for (let done = 0; done < data.length;) {
      const at = (offset + done) % PAGE, count = Math.min(PAGE - at, data.length - done);
      const page = this.#page(Math.floor((offset + done) / PAGE), at + count);
      page.set(data.subarray(done, done += count), at);
      this.size = Math.max(this.size, offset + done);
    }
  }

  /** Takes the memory for a range now, so that a write to it cannot fail. */
  reserve(start: number, end: number): void {
    for (let index = Math.floor(start / PAGE); index * PAGE < end; index++) {
      this.#page(index, Math.min(PAGE, end - index * PAGE));
    }
  }

  /** Makes a range read as zeros, and frees the pages that it covers. */
  punch(start: number, end: number): void {
    const first = Math.floor(start / PAGE), count = Math.ceil(end / PAGE) - first;
    const indexes = count < this.#pages.size
      ? Array.from({ length: count }, (_, i) => first + i)
      : this.#pages.keys();
    for (const index of indexes) {
      const page = this.#pages.get(index);
      const from = Math.max(start - index * PAGE, 0), to = Math.max(end - index * PAGE, 0);
      if (!page || from > 0 || to < page.length) page?.fill(0, from, to);
      else {
        this.#pages.delete(index);
        this.#account(-page.length);
      }
    }
  }

  resize(size: number): void {
    if (size <= this.size) this.punch(size, Infinity);
    this.size = size;
  }

  /** Where the next data or hole starts, or nothing if that is past the end. */
  seek(offset: number, whence: "data" | "hole"): number | undefined {
    if (offset >= this.size) return undefined;
    let index = Math.floor(offset / PAGE);
    if (whence === "hole") {
      while (this.#pages.has(index)) index++;
      return Math.min(Math.max(offset, index * PAGE), this.size);
    }
    // Stepping over a hole is quicker than a look at every page, unless the hole is the larger.
    for (const end = index + this.#pages.size; index < end && index * PAGE < this.size; index++) {
      if (this.#pages.has(index)) return Math.max(offset, index * PAGE);
    }
    const next = this.#pages.keys().reduce(
      (min, at) => at >= index && at < min ? at : min,
      Infinity,
    );
    return next * PAGE < this.size ? next * PAGE : undefined;
  }

  #page(index: number, length: number): Uint8Array {
    const old = this.#pages.get(index);
    if (old && old.length >= length) return old;
    const size = index > 0 ? PAGE : Math.min(PAGE, Math.max(length, 2 * (old?.length ?? 0)));
    this.#account(size - (old?.length ?? 0));
    const page = new Uint8Array(size);
    if (old) page.set(old);
    this.#pages.set(index, page);
    return page;
  }

  #account(bytes: number): void {
    this.#charge(bytes);
    this.allocated += bytes;
  }
}
