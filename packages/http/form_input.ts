import { Buffer } from "node:buffer";
import { ByteBuffer, copyBytes } from "@netrole/core/internal";
import type { Field } from "./fields.ts";

/** What is known of a part before its content. */
export interface PartHead {
  readonly name: string;
  readonly filename: string | undefined;
  readonly fields: readonly Field[];
}

/** One encoding of forms. */
export interface FormParser {
  /** Starts the next part, once `read` has ended the last. It gives nothing at the form's end. */
  next(): Promise<PartHead | undefined>;
  /** More of the current part's content, or nothing at its end. */
  read(): Promise<Uint8Array<ArrayBuffer> | undefined>;
}

/** The bytes of a form that have arrived and are not yet parsed. More come only on request. */
export class FormInput extends ByteBuffer {
  readonly #reader: ReadableStreamDefaultReader<Uint8Array> | undefined;

  constructor(body: ReadableStream<Uint8Array> | null) {
    super();
    this.#reader = body?.getReader();
  }

  /** Adds a chunk, or returns false at the end. */
  async more(): Promise<boolean> {
    const chunk = (await this.#reader?.read())?.value;
    if (chunk) this.append(chunk);
    return chunk !== undefined;
  }

  indexOf(wanted: Uint8Array | number, from: number = 0): number {
    return Buffer.prototype.indexOf.call(this.view(), wanted, from);
  }

  /** Removes the first `count` bytes, and returns a copy of them. */
  take(count: number): Uint8Array<ArrayBuffer> {
    const taken = copyBytes(this.view().subarray(0, count));
    this.consume(count);
    return taken;
  }

  /** The rest is not wanted. */
  cancel(): void {
    this.#reader?.cancel().catch(() => {});
  }
}
