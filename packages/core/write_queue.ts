import { copyBytes, EMPTY } from "./bytes.ts";
import { Fifo } from "./fifo.ts";

/** Small writes are packed into chunks of up to this size, so each system call moves plenty. */
const MAX_CHUNK = 64 * 1024;
const MIN_CHUNK = 1024;

/** The bytes that a transport would not take yet. A connection has one only while bytes wait. */
export class WriteQueue {
  /** How many bytes wait. */
  size = 0;
  /** What is left of the chunk that is being sent. */
  #front: Uint8Array = EMPTY;
  readonly #chunks = new Fifo<Uint8Array>();
  /** The chunk that is being filled. Its unsent bytes lie from `#start` to `#end`. */
  #back = EMPTY;
  #start = 0;
  #end = 0;

  /** Adds a copy of `bytes`. */
  append(bytes: Uint8Array): void {
    if (bytes.length >= MAX_CHUNK) return this.retain(copyBytes(bytes));
    if (this.#end + bytes.length > this.#back.length) {
      this.#seal();
      const size = Math.min(Math.max(this.size + bytes.length, MIN_CHUNK), 2 * MAX_CHUNK);
      this.#back = new Uint8Array(size);
      this.#start = this.#end = 0;
    }
    this.#back.set(bytes, this.#end);
    this.#end += bytes.length;
    this.size += bytes.length;
  }

  /** Adds bytes that will never change, without copying them. */
  retain(bytes: Uint8Array): void {
    this.#seal();
    this.#chunks.push(bytes);
    this.size += bytes.length;
  }

  /** The next bytes to send. The queue must not be empty. */
  peek(): Uint8Array {
    if (this.#front.length === 0) {
      if (this.#chunks.length === 0) this.#seal();
      this.#front = this.#chunks.shift()!;
    }
    return this.#front;
  }

  /** Drops the first `count` bytes of what `peek` gave. */
  consume(count: number): void {
    this.#front = this.#front.subarray(count);
    this.size -= count;
  }

  #seal(): void {
    if (this.#end > this.#start) this.#chunks.push(this.#back.subarray(this.#start, this.#end));
    this.#start = this.#end;
  }
}
