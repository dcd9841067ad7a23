// The outline of zstd's frames (RFC 8878 §3.1). node:zlib stops in silence after the first frame,
// and takes one that is cut short for complete, so each frame is found here and decoded alone.

import { ByteBuffer, copyBytes } from "@netrole/core/internal";
import type { Pull } from "./decode.ts";
import { badEncoding } from "./errors.ts";

const MAGIC = 0xfd2fb528;
/** The magic number of a skippable frame, less its last four bits. */
const SKIPPABLE = 0x184d2a5;
const RLE_BLOCK = 1;

type Chunks = AsyncGenerator<Uint8Array<ArrayBuffer>, undefined>;

/** Cuts a body into its frames. Each must be read to its end before the next is asked for. */
export class ZstdFrames {
  readonly #pull: Pull;
  readonly #buffer = new ByteBuffer();

  constructor(pull: Pull) {
    this.#pull = pull;
  }

  /** The next frame, or nothing at the body's end. */
  async next(): Promise<Pull | undefined> {
    while (this.#buffer.length > 0 || await this.#more()) {
      const magic = await this.#peek(0, 4);
      if (magic === MAGIC) {
        const chunks = this.#frame();
        return async () => (await chunks.next()).value;
      }
      if (magic >>> 4 !== SKIPPABLE) throw badEncoding("zstd", "it has bytes that are no frame.");
      for await (const _ of this.#pass(8 + await this.#peek(4, 4)));
    }
    return undefined;
  }

  async *#frame(): Chunks {
    const flags = await this.#peek(4, 1);
    const singleSegment = (flags >> 5) & 1;
    const dictionaryId = [0, 1, 2, 4][flags & 3];
    const contentSize = [singleSegment, 2, 4, 8][flags >> 6];
    yield* this.#pass(5 + (1 - singleSegment) + dictionaryId + contentSize);
    for (let last = 0; !last;) {
      const header = await this.#peek(0, 3);
      last = header & 1;
      const checksum = last && flags & 4 ? 4 : 0;
      yield* this.#pass(3 + (((header >> 1) & 3) === RLE_BLOCK ? 1 : header >> 3) + checksum);
    }
  }

  async *#pass(count: number): Chunks {
    while (count > 0) {
      await this.#need(1);
      const chunk = copyBytes(this.#buffer.view().subarray(0, count));
      this.#buffer.consume(chunk.length);
      count -= chunk.length;
      yield chunk;
    }
  }

  /** A little-endian number. */
  async #peek(at: number, size: number): Promise<number> {
    await this.#need(at + size);
    return this.#buffer.view().subarray(at, at + size).reduceRight((sum, byte) => sum * 256 + byte);
  }

  async #need(count: number): Promise<void> {
    while (this.#buffer.length < count) {
      if (!await this.#more()) throw badEncoding("zstd", "it is cut short.");
    }
  }

  async #more(): Promise<boolean> {
    const chunk = await this.#pull();
    if (chunk) this.#buffer.append(chunk);
    return chunk !== undefined;
  }
}
