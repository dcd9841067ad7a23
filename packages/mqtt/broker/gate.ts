import type { SendResult, SharedBytes, Span, Wsi } from "@netrole/core";
import { ByteBuffer } from "@netrole/core/internal";
import type { Output } from "../codec/publish.ts";
import type { Batch } from "./journal.ts";

const scratch: Span = { bytes: new Uint8Array(32 * 1024), start: 0 };

/** Holds a connection's output back, in order, until the store has what that output promises. */
export class Gate implements Output {
  /** How many bytes are held. */
  size = 0;
  readonly #wsi: Wsi;
  readonly #released: (all: boolean) => void;
  #batch: Batch | undefined;
  #held = new ByteBuffer();
  #span = scratch;

  /** `released` hears each time that bytes have been let through. */
  constructor(wsi: Wsi, released: (all: boolean) => void) {
    this.#wsi = wsi;
    this.#released = released;
  }

  /** Makes all that is written from now on wait for `batch`. */
  holdFor(batch: Batch): void {
    if (batch === this.#batch) return;
    this.#batch = batch;
    const held = this.#held = new ByteBuffer();
    batch.waiters.push(() => {
      this.size -= held.length;
      this.#wsi.write(held.view());
      this.#released(batch === this.#batch);
    });
  }

  reserve(size: number): Span {
    const fits = size <= scratch.bytes.length;
    return this.#span = fits ? scratch : { bytes: new Uint8Array(size), start: 0 };
  }

  commit(end: number): SendResult {
    return this.write(this.#span.bytes.subarray(0, end));
  }

  write(bytes: Uint8Array): SendResult {
    this.#held.append(bytes);
    this.size += bytes.length;
    return "ok";
  }

  writeShared(shared: SharedBytes): SendResult {
    return this.write(shared.bytes);
  }
}
