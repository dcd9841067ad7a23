import type { Binary, SendResult } from "@netrole/core";
import { copyBytes } from "@netrole/core/internal";
import type { FieldsInit } from "@netrole/http";
import { chunkBytes, mayHaveContent } from "@netrole/http/internal";
import type { Replier } from "./transaction.ts";

const BUFFER = new ByteLengthQueuingStrategy({ highWaterMark: 64 * 1024 });

/** Lets a transaction answer a Fetch handler's request, with a `Response`. */
export class ResponseReplier implements Replier {
  readonly signal: AbortSignal;
  readonly #head = Promise.withResolvers<Response>();
  readonly response: Promise<Response> = this.#head.promise;
  #body: ReadableStreamDefaultController<Uint8Array> | undefined;
  #room: PromiseWithResolvers<void> | undefined;

  constructor(signal: AbortSignal) {
    this.signal = signal;
  }

  get ready(): Promise<void> {
    return (this.#room ??= Promise.withResolvers()).promise;
  }

  respond(status: number, headers?: FieldsInit, body: string | Binary = ""): void {
    this.#answer(status, headers, copyBytes(chunkBytes(body)));
  }

  start(status: number, headers?: FieldsInit): void {
    const wake = (): void => {
      this.#room?.resolve();
      this.#room = undefined;
    };
    const body = new ReadableStream<Uint8Array>({
      start: (controller) => void (this.#body = controller),
      pull: wake,
      cancel: () => {
        this.#body = undefined;
        wake();
      },
    }, BUFFER);
    if (!this.#answer(status, headers, body)) this.#body = undefined;
  }

  write(chunk: string | Binary): SendResult {
    if (!this.#body) return "refused";
    this.#body.enqueue(copyBytes(chunkBytes(chunk)));
    return this.#body.desiredSize! > 0 ? "ok" : "congested";
  }

  end(): void {
    this.#body?.close();
  }

  abort(): void {
    this.#body?.error(new Error("The stream ended in the middle of its reply."));
  }

  /** Returns whether the response has the body. */
  #answer(status: number, headers: FieldsInit | undefined, body: BodyInit): boolean {
    const content = mayHaveContent("GET", status) && status !== 205;
    const init = { status, headers: headers as HeadersInit };
    this.#head.resolve(new Response(content ? body : null, init));
    return content;
  }
}
