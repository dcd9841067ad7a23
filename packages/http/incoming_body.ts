import { UsageError } from "@netrole/core";
import { ByteBuffer, EMPTY } from "@netrole/core/internal";
import { type Field, NO_FIELDS } from "./fields.ts";

/** Bytes that are taken in ahead of the reader, so that a small body never holds its connection. */
const READ_AHEAD = 64 * 1024;

/** Where a body comes from. */
export interface BodySource {
  /** Enough is buffered. Each call is followed by one `resume`. */
  pause(): void;
  /** There is room again. */
  resume(): void;
  /** The reader has asked for its first chunk. */
  started?(): void;
  /** The reader has given up before the end. What is pushed from now on is dropped. */
  cancelled?(): void;
}

/** A body on its way from a role to its reader. The role is only ever a little ahead. */
export class IncomingBody {
  /** The fields that followed it, once it has ended. */
  trailers: readonly Field[] = NO_FIELDS;
  /** Whether a reader has asked for any of it. */
  started = false;
  /** Whether no more will be buffered: it has ended, failed or been cancelled. */
  settled = false;
  readonly #source: BodySource;
  #buffer: ByteBuffer | undefined;
  #failure: { error: unknown } | undefined;
  #wake: (() => void) | undefined;
  #paused = false;

  /** An empty body, which `source` fills. */
  constructor(source: BodySource) {
    this.#source = source;
  }

  /** From the role: more arrived. It is copied. */
  push(bytes: Uint8Array): void {
    if (this.settled || bytes.length === 0) return;
    (this.#buffer ??= new ByteBuffer()).append(bytes);
    this.#setPaused(this.#buffer.length >= READ_AHEAD);
    this.#wake?.();
  }

  /** From the role: that was all. */
  end(trailers: readonly Field[] = NO_FIELDS): void {
    if (this.settled) return;
    this.trailers = trailers;
    this.#settle();
  }

  /** From the role: the rest will never come. The reader gets what did, and then `error`. */
  fail(error: unknown): void {
    if (this.settled) return;
    this.#failure = { error };
    this.#settle();
  }

  /** From the reader: the rest is not wanted. */
  cancel(): void {
    this.#buffer = undefined;
    if (this.settled) return;
    this.#settle();
    this.#source.cancelled?.();
  }

  /** The next chunk, which is the reader's to keep, or nothing at the end. */
  async next(): Promise<Uint8Array<ArrayBuffer> | undefined> {
    if (this.#wake) throw new UsageError("invalid_state", "The body is already being read.");
    if (!this.started) {
      this.started = true;
      this.#source.started?.();
    }
    if (!this.#buffer && !this.settled) {
      await new Promise<void>((resolve) => this.#wake = resolve);
      this.#wake = undefined;
    }
    const chunk = this.#buffer?.view();
    this.#buffer = undefined;
    this.#setPaused(false);
    if (!chunk && this.#failure) throw this.#failure.error;
    return chunk;
  }

  /** All of it at once, if it has come whole and none is read. It throws if it was cut short. */
  takeWhole(): Uint8Array | undefined {
    if (!this.settled || this.started) return undefined;
    if (this.#failure) throw this.#failure.error;
    const bytes = this.#buffer?.view() ?? EMPTY;
    this.started = true;
    this.#buffer = undefined;
    return bytes;
  }

  /** The body as a stream, which takes nothing until it is read. */
  stream(): ReadableStream<Uint8Array<ArrayBuffer>> {
    let cancelled = false;
    return new ReadableStream({
      pull: async (controller) => {
        const chunk = await this.next();
        if (chunk) controller.enqueue(chunk);
        else if (!cancelled) controller.close();
      },
      cancel: () => {
        cancelled = true;
        this.cancel();
      },
    }, { highWaterMark: 0 });
  }

  #settle(): void {
    this.settled = true;
    this.#setPaused(false);
    this.#wake?.();
  }

  #setPaused(paused: boolean): void {
    if (paused === this.#paused) return;
    this.#paused = paused;
    if (paused) this.#source.pause();
    else this.#source.resume();
  }
}
