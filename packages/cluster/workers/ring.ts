/** The places of the two cursors, a cache line apart, of the flag for a stall, and of the first byte. */
const WRITTEN = 0, READ = 16, STALLED = 17, HEADER = 128;

/** The size at which the rings into one of `count` workers have about 4 MiB between them. */
export function ringSize(count: number): number {
  return Math.min(Math.max((4 << 20) >> Math.ceil(Math.log2(count)), 64 << 10), 1 << 20);
}

/**
 * A stream of bytes from one thread to another, with no lock: only the writer moves one cursor and
 * only the reader the other, so a thread that dies at any point blocks nobody.
 */
export class Ring {
  readonly #cursors: Int32Array;
  readonly #bytes: Uint8Array;

  /** The memory for a ring of `size` bytes, which is a power of two. */
  static allocate(size: number): SharedArrayBuffer {
    return new SharedArrayBuffer(HEADER + size);
  }

  constructor(memory: SharedArrayBuffer) {
    this.#cursors = new Int32Array(memory, 0, HEADER / 4);
    this.#bytes = new Uint8Array(memory, HEADER);
  }

  /** Copies in as many of `bytes` as there is room for. A short count shows in `takeStall`. */
  write(bytes: Uint8Array): number {
    const count = this.#put(bytes);
    if (count === bytes.length) return count;
    Atomics.store(this.#cursors, STALLED, 1);
    // The reader may have made room just before it could see the flag.
    return count + this.#put(bytes.subarray(count));
  }

  /** For the reader, after a `read`: whether the writer waits to be told of the room. */
  takeStall(): boolean {
    return Atomics.exchange(this.#cursors, STALLED, 0) === 1;
  }

  /** Moves all that it holds to `target`, and returns the count. */
  read(target: { append(bytes: Uint8Array): void }): number {
    const size = this.#bytes.length;
    const read = Atomics.load(this.#cursors, READ);
    const count = (Atomics.load(this.#cursors, WRITTEN) - read) | 0;
    if (count === 0) return 0;
    const at = read & (size - 1);
    const first = Math.min(count, size - at);
    target.append(this.#bytes.subarray(at, at + first));
    if (count > first) target.append(this.#bytes.subarray(0, count - first));
    Atomics.store(this.#cursors, READ, (read + count) | 0);
    return count;
  }

  #put(bytes: Uint8Array): number {
    const size = this.#bytes.length;
    const written = Atomics.load(this.#cursors, WRITTEN);
    const held = (written - Atomics.load(this.#cursors, READ)) | 0;
    const count = Math.min(bytes.length, size - held);
    const at = written & (size - 1);
    const first = Math.min(count, size - at);
    this.#bytes.set(first === bytes.length ? bytes : bytes.subarray(0, first), at);
    if (count > first) this.#bytes.set(bytes.subarray(first, count));
    Atomics.store(this.#cursors, WRITTEN, (written + count) | 0);
    return count;
  }
}
