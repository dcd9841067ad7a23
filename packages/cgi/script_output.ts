import type { CloseReason, Role, Wsi } from "@netrole/core";
import { copyBytes } from "@netrole/core/internal";
import { Refusal } from "./refusal.ts";
import { HeadReader, type ScriptHead } from "./script_head.ts";

/** What a script answers. Without a body, its further output is dropped. */
export interface Answer {
  readonly head: ScriptHead;
  readonly body: ReadableStream<Uint8Array> | null;
}

/** What the output needs of its run. */
export interface OutputOwner {
  readonly maxHeaderSize: number;
  /** Whether anyone will read the body that follows `head`. */
  wantsBody(head: ScriptHead): boolean;
  /** Ends the run: for `error`, or because the reader has gone. */
  stop(error?: unknown): void;
  /** The output has ended. Gives the reason why it cannot be taken for whole, if there is one. */
  verdict(): Promise<Refusal | undefined>;
}

/** Bytes that are read ahead of the client. */
const READ_AHEAD = 64 * 1024;

/** The role of a script's standard output: a header, and then a body at the client's pace. */
export class ScriptOutput implements Role<undefined> {
  readonly name = "cgi";
  /** Whether the answer is whole or has failed, so that the client no longer matters. */
  settled = false;
  readonly #owner: OutputOwner;
  readonly #reader: HeadReader;
  readonly #answer = Promise.withResolvers<Answer>();
  readonly #finished = Promise.withResolvers<void>();
  #body: ReadableStreamDefaultController<Uint8Array> | undefined;
  /** Bytes still due, by the script's own `Content-Length`. */
  #left = Infinity;

  constructor(owner: OutputOwner) {
    this.#owner = owner;
    this.#reader = new HeadReader(owner.maxHeaderSize);
  }

  get answer(): Promise<Answer> {
    return this.#answer.promise;
  }

  /** Resolves once the pipe has closed. */
  get finished(): Promise<void> {
    return this.#finished.promise;
  }

  /** Fails the answer, or its body if the header has gone out. */
  fail(error: unknown): void {
    if (this.settled) return;
    this.settled = true;
    this.#answer.reject(error);
    this.#body?.error(error);
  }

  data(wsi: Wsi, bytes: Uint8Array): number {
    let at = 0;
    try {
      if (!this.settled && !this.#body) at = this.#reader.read(bytes);
    } catch (error) {
      this.#owner.stop(error);
    }
    if (!this.settled && !this.#body && this.#reader.head) this.#begin(wsi, this.#reader.head);
    if (this.settled || !this.#body || at === bytes.length) return bytes.length;
    const chunk = copyBytes(bytes.subarray(at, at + this.#left));
    this.#body.enqueue(chunk);
    if ((this.#left -= chunk.length) === 0) this.#complete();
    else if (this.#body.desiredSize! <= 0) wsi.pause();
    return bytes.length;
  }

  /** A script that is running has until the deadline to finish. */
  drain(): void {}

  async closed(_wsi: Wsi, reason: CloseReason): Promise<void> {
    const fault = reason.fault !== "none"
      ? new Refusal(502, reason.message)
      : this.settled
      ? undefined
      : await this.#owner.verdict() ?? this.#shortfall();
    if (fault) this.#owner.stop(fault);
    else this.#complete();
    this.#finished.resolve();
  }

  #shortfall(): Refusal | undefined {
    if (this.settled) return;
    if (!this.#body) return this.#reader.unfinished();
    if (this.#left === Infinity) return;
    return new Refusal(502, `Its output ended ${this.#left} bytes short of its Content-Length.`);
  }

  #begin(wsi: Wsi, head: ScriptHead): void {
    this.#left = head.length ?? Infinity;
    this.settled = this.#left === 0 || !this.#owner.wantsBody(head);
    const body = this.settled ? null : new ReadableStream<Uint8Array>({
      start: (controller) => void (this.#body = controller),
      pull: () => wsi.resume(),
      cancel: () => {
        this.#body = undefined;
        if (!this.settled) this.#owner.stop();
      },
    }, new ByteLengthQueuingStrategy({ highWaterMark: READ_AHEAD }));
    this.#answer.resolve({ head, body });
  }

  #complete(): void {
    if (!this.settled) this.#body?.close();
    this.settled = true;
  }
}
