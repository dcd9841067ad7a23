import { ByteBuffer } from "@netrole/core/internal";
import { type Framing, FramingError } from "./framing.ts";

/** Cuts frames from a stream, in place where one lies whole in a read. */
export class Deframer<Message> {
  /** The frame that the last `next` completed, if it did. It is valid as long as its input is. */
  frame: Uint8Array | undefined;
  readonly #framing: Framing<Message>;
  #partial: ByteBuffer | undefined;

  constructor(framing: Framing<Message>) {
    this.#framing = framing;
  }

  /** Consumes `bytes` up to the end of the next frame, or all of them, and returns the count. */
  next(bytes: Uint8Array): number {
    const seen = this.#partial?.length ?? 0;
    this.#partial?.append(bytes);
    const all = this.#partial?.view() ?? bytes;
    const size = this.#framing.measure(all, seen);
    if (size === 0) {
      this.frame = undefined;
      if (!this.#partial) (this.#partial = new ByteBuffer()).append(bytes);
      return bytes.length;
    }
    this.frame = size === all.length ? all : all.subarray(0, size);
    this.#partial = undefined;
    return size - seen;
  }

  /** Takes what is left at the end of the stream. It throws if the framing has no use for that. */
  rest(): Uint8Array | undefined {
    const rest = this.#partial?.view();
    this.#partial = undefined;
    if (!rest || this.#framing.decodeRest) return rest;
    throw new FramingError("protocol_error", `The stream ended ${rest.length} bytes into a frame.`);
  }
}
