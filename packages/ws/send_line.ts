import { ConnectionError, type SendResult } from "@netrole/core";
import { abortable, copyBytes, encodeUtf8, Fifo, onAbort } from "@netrole/core/internal";
import { chunkBytes } from "@netrole/http/internal";
import { CloseCode } from "./errors.ts";
import { BINARY, COMPRESSED, CONTINUATION, FIN, type Payload, sizeOf, TEXT } from "./frame.ts";
import type { Session } from "./session.ts";
import type { SendStreamOptions } from "./socket.ts";

/** The most bytes in one fragment. */
const FRAGMENT = 60 * 1024;
/** A source that is always ready gives way to other connections after this many fragments. */
const TURN = 16;
/** What keeping a message in line costs beside its bytes. */
const OVERHEAD = 64;

type Source = AsyncIterable<unknown> | Iterable<unknown>;

/**
 * The order of a socket's sends while one is streamed, as no other message may come between its
 * fragments. It exists only for that time.
 */
export class SendLine {
  /** The weight of the messages that wait. */
  size = 0;
  readonly #session: Session;
  readonly #waiting = new Fifo<() => Promise<void> | void>();
  readonly #over = new AbortController();
  readonly #emptied = Promise.withResolvers<void>();
  #running = false;
  #congested = false;
  #progressed = false;

  constructor(session: Session) {
    this.#session = session;
  }

  /** Whether more waits than the high watermark allows. */
  get congested(): boolean {
    return this.#congested;
  }

  /** Resolves once nothing waits. */
  get emptied(): Promise<void> {
    return this.#emptied.promise;
  }

  /** Whether a fragment has been sent since this was last asked. */
  takeProgress(): boolean {
    const progressed = this.#progressed;
    this.#progressed = false;
    return progressed;
  }

  /** Puts a whole message in line. */
  message(payload: Payload, compress: boolean): SendResult {
    const session = this.#session;
    const { highWatermark, maxBuffered } = session.wsi.limits;
    if (this.size > maxBuffered) {
      const message = `More than ${maxBuffered} bytes wait behind a streamed message. ` +
        `Wait for "ready" between sends, or raise "maxBuffered".`;
      session.wsi.abort({ code: "overflow", fault: "local", message });
      return "refused";
    }
    const copy = typeof payload === "string" ? payload : copyBytes(payload);
    const weight = sizeOf(copy) + OVERHEAD;
    this.size += weight;
    this.add(() => {
      this.size -= weight;
      if (session.sendMessage(copy, compress) === "congested") return session.wsi.ready;
    });
    this.#congested ||= this.size > highWatermark;
    return this.#congested ? "congested" : "ok";
  }

  /** Puts a streamed message in line. */
  stream(source: Source, options: SendStreamOptions): Promise<void> {
    return new Promise((resolve, reject) => {
      this.add(() => this.#send(source, options).then(resolve, reject));
    });
  }

  /** Runs `step` after all that is in line. */
  add(step: () => Promise<void> | void): void {
    this.#waiting.push(step);
    if (!this.#running) this.#run();
  }

  /** The connection is over. */
  cancel(): void {
    const message = "The socket closed before the whole message was sent.";
    this.#over.abort(new ConnectionError({ code: "closed_early", fault: "peer", message }));
  }

  async #run(): Promise<void> {
    this.#running = true;
    for (let step; (step = this.#waiting.shift());) {
      const pending = step();
      if (pending) await pending;
    }
    this.#emptied.resolve();
    if (this.#over.signal.aborted) return;
    this.#session.line = undefined;
    if (this.#congested) this.#session.wsi.requestWritable();
  }

  async #send(source: Source, { type, compress = true, signal }: SendStreamOptions): Promise<void> {
    const session = this.#session;
    const { wsi } = session;
    const deflate = compress && session.deflate?.suits() ? session.deflate : undefined;
    const stop = signal ? AbortSignal.any([signal, this.#over.signal]) : this.#over.signal;
    let first = (type === "text" ? TEXT : BINARY) | (deflate ? COMPRESSED : 0);
    const fragment = (bytes: Uint8Array, last: boolean): void => {
      stop.throwIfAborted();
      const payload = deflate ? deflate.compress(bytes, last) : bytes;
      if (session.sendFrame(first | (last ? FIN : 0), payload) === "refused") this.cancel();
      first = CONTINUATION;
      this.#progressed = true;
      this.#over.signal.throwIfAborted();
    };
    const chunks = chunksOf(source instanceof ReadableStream ? readUntil(source, stop) : source);
    try {
      for (let sent = 0, next; !(next = await abortable(chunks.next(), stop)).done;) {
        for (let at = 0; at < next.value.length; at += FRAGMENT) {
          fragment(next.value.subarray(at, at + FRAGMENT), false);
          if (wsi.congested) await abortable(wsi.ready, stop);
          if (++sent % TURN === 0) await new Promise<void>((go) => wsi.context.defer(go));
        }
      }
      fragment(new Uint8Array(0), true);
    } catch (error) {
      chunks.return(undefined).catch(() => {});
      if (first === CONTINUATION && !this.#over.signal.aborted) {
        session.fail(CloseCode.internalError, "A streamed message failed.", "local", error);
      }
      throw error;
    }
  }
}

/** A stream's own iterator cannot cancel it while a read is pending, which may be for ever. */
async function* readUntil(stream: ReadableStream, stop: AbortSignal): AsyncGenerator<unknown> {
  const reader = stream.getReader();
  const cancel = (): void => void reader.cancel(stop.reason).catch(() => {});
  const forget = onAbort(stop, cancel);
  try {
    for (let next; !(next = await reader.read()).done;) yield next.value;
  } finally {
    forget();
    cancel();
  }
}

/** A source's chunks as bytes. A surrogate pair that two strings share is kept together. */
async function* chunksOf(source: Source): AsyncGenerator<Uint8Array> {
  let half = "";
  for await (const chunk of source) {
    if (typeof chunk !== "string") {
      yield chunkBytes(chunk);
      continue;
    }
    const text = half + chunk;
    half = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : "";
    yield encodeUtf8(text.slice(0, text.length - half.length));
  }
  yield encodeUtf8(half);
}
