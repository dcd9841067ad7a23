import { UsageError } from "@netrole/core";
import { ByteBuffer, copyBytes, onAbort } from "@netrole/core/internal";
import { Violation } from "../errors.ts";

/** How much a client may send that nobody has read. It is OpenSSH's own. */
export const WINDOW = 2 * 1024 * 1024;
/** RFC 4253 §6.1: what every implementation takes. */
export const MAX_PACKET = 32 * 1024;
const MAX_READ = 256 * 1024;

/** Takes input as it arrives, and calls `Input.credit` once it has gone on. */
export interface Sink {
  write(bytes: Uint8Array): void;
  end(): void;
}

/** What a client sends on a channel. Its window opens only as that is consumed. */
export class Input {
  /** Whether the client will send no more. */
  ended = false;
  /** Set if it ended with no EOF, so that what came may be only a part. */
  cut: Error | undefined;
  /** Sees input that arrives while nobody waits for it, and gives the part to keep. */
  filter: ((bytes: Uint8Array) => Uint8Array) | undefined;
  readonly #widen: (count: number) => void;
  #buffer = new ByteBuffer();
  #window = WINDOW;
  #owed = 0;
  #sink: Sink | undefined;
  #wake: (() => void) | undefined;

  /** `widen` tells the client that it may send so much more. */
  constructor(widen: (count: number) => void) {
    this.#widen = widen;
  }

  /** What has arrived and is not consumed, valid until more arrives. */
  get unread(): Uint8Array {
    return this.#buffer.view();
  }

  receive(bytes: Uint8Array): void {
    this.#spend(bytes.length);
    if (this.ended || bytes.length === 0) return this.credit(bytes.length);
    if (this.#sink) return this.#sink.write(bytes);
    const kept = this.#wake || !this.filter ? bytes : this.filter(bytes);
    this.credit(bytes.length - kept.length);
    this.#buffer.append(kept);
    this.#wake?.();
  }

  /** Accounts for data that has no use. */
  discard(count: number): void {
    this.#spend(count);
    this.credit(count);
  }

  end(cut?: Error): void {
    if (this.ended) return;
    this.ended = true;
    this.cut = cut;
    this.#sink?.end();
    this.#wake?.();
  }

  /** Drops the first `count` unread bytes. */
  consume(count: number): void {
    this.#buffer.consume(count);
    this.credit(count);
  }

  /** Lets the client replace `count` bytes. It is told in steps, to save packets. */
  credit(count: number): void {
    this.#owed += count;
    if (this.#owed < WINDOW / 8 || this.ended) return;
    this.#window += this.#owed;
    this.#widen(this.#owed);
    this.#owed = 0;
  }

  /** Resolves when more arrives, or the input ends. */
  async arrival(signal: AbortSignal | undefined): Promise<void> {
    this.#demandFree();
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#wake = resolve;
    const forget = onAbort(signal, resolve);
    await promise;
    forget();
    this.#wake = undefined;
    signal?.throwIfAborted();
  }

  async read(signal?: AbortSignal): Promise<Uint8Array | undefined> {
    signal?.throwIfAborted();
    this.filter = undefined;
    while (this.#buffer.length === 0 && !this.ended) await this.arrival(signal);
    if (this.#buffer.length === 0 && this.cut) throw this.cut;
    const bytes = copyBytes(this.unread.subarray(0, MAX_READ));
    this.consume(bytes.length);
    return bytes.length > 0 ? bytes : undefined;
  }

  /** Hands all input to `sink`, starting with what is unread. Returns the call that stops that. */
  divert(sink: Sink): () => void {
    this.#demandFree();
    const { unread } = this;
    this.#buffer = new ByteBuffer();
    this.#sink = sink;
    if (unread.length > 0) sink.write(unread);
    if (this.ended) sink.end();
    return () => this.#sink = undefined;
  }

  #spend(count: number): void {
    if (count > this.#window) throw new Violation("A channel's data overran its window.");
    this.#window -= count;
  }

  #demandFree(): void {
    if (!this.#wake && !this.#sink) return;
    const message = "The session's input is in use. Wait for each read, readLine or spawn to end.";
    throw new UsageError("invalid_state", message);
  }
}
