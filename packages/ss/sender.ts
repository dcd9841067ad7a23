import { type Binary, type Context, type SendResult, UsageError } from "@netrole/core";
import { copyBytes, encodeUtf8, Loop, viewBytes } from "@netrole/core/internal";
import { type Backend, END, START } from "./backend.ts";
import { Outgoing } from "./outgoing.ts";
import type { SendOptions, StreamOptions } from "./stream.ts";
import { Utf8Lender } from "./utf8_lender.ts";

/** What a sender needs of its stream. */
interface Owner {
  readonly context: Context;
  /** The back end is being asked for room, and so perhaps for a connection. */
  asked(): void;
  /** The room that was pulled for is there. */
  pulled(): void;
}

const texts = new Utf8Lender();

/** The sending half of a stream: it writes straight through, or keeps what has to wait. */
export class Sender {
  readonly #backend: Backend;
  readonly #owner: Owner;
  readonly #outgoing = new Outgoing();
  readonly #highWatermark: number;
  readonly #maxBuffered: number;
  #open = true;
  #inMessage = false;
  /** Whether the start of the message under way was dropped, when the retries ran out. */
  #abandoned = false;
  /** What `pull` asked for. */
  #pull: { readonly length: number | undefined } | undefined;
  #room: PromiseWithResolvers<void> | undefined;
  #flushed: ((error?: Error) => void) | undefined;

  constructor(
    backend: Backend,
    options: Pick<StreamOptions, "maxBuffered">,
    highWatermark: number,
    owner: Owner,
  ) {
    this.#backend = backend;
    this.#owner = owner;
    this.#highWatermark = highWatermark;
    this.#maxBuffered = options.maxBuffered ?? 32 * 1024 * 1024;
  }

  /** Whether anything waits for the back end. */
  get busy(): boolean {
    return !this.#outgoing.empty || this.#pull !== undefined;
  }

  get bufferedAmount(): number {
    return this.#outgoing.bytes;
  }

  get ready(): Promise<void> {
    if (this.#open && this.#outgoing.cost > this.#highWatermark) {
      return (this.#room ??= Promise.withResolvers()).promise;
    }
    // A loop on this must let other streams run, even if its peer is never the slower one.
    return Loop.of(this.#owner.context).proceed();
  }

  setMetadata(name: string, value: string): void {
    if (this.#outgoing.empty) return this.#backend.setMetadata(name, value);
    this.#backend.checkMetadata?.(name, value);
    this.#outgoing.push({ name, value });
  }

  send(data: string | Binary, options: SendOptions | undefined): SendResult {
    const bytes = typeof data === "string" ? texts.lend(data) ?? encodeUtf8(data) : viewBytes(data);
    if (!bytes) throw new UsageError("invalid_argument", "send takes a string or binary data.");
    const outgoing = this.#outgoing;
    if (!this.#open || outgoing.cost > this.#maxBuffered) return "refused";
    const end = options?.end ?? true;
    const flags = (this.#inMessage ? 0 : START) | (end ? END : 0);
    const length = end ? bytes.length : checkLength(options?.length);
    this.#inMessage = !end;
    if (this.#abandoned) {
      this.#abandoned = !end;
      return "refused";
    }
    const backend = this.#backend;
    const first = outgoing.empty;
    if (first && backend.writable) {
      if (flags === START && length !== undefined) backend.requestWrite(length);
      backend.write(bytes, flags);
      return "ok";
    }
    outgoing.push({ bytes: copyBytes(bytes), flags, length });
    if (first) {
      this.#owner.asked();
      backend.requestWrite(outgoing.nextLength);
    }
    return outgoing.cost > this.#highWatermark ? "congested" : "ok";
  }

  pull(length: number | undefined): void {
    checkLength(length);
    if (!this.#open) return;
    this.#pull = { length };
    this.#owner.asked();
    if (this.#outgoing.empty) this.#backend.requestWrite(length);
  }

  /** The back end has room. */
  writable(): void {
    const outgoing = this.#outgoing;
    const backend = this.#backend;
    outgoing.flush(backend);
    if (outgoing.cost <= this.#highWatermark / 4) this.#makeRoom();
    if (!outgoing.empty) return backend.requestWrite(outgoing.nextLength);
    this.#flushed?.();
    if (!this.#pull) return;
    if (!backend.writable) return backend.requestWrite(this.#pull.length);
    this.#pull = undefined;
    this.#owner.pulled();
  }

  /** The retries have run out, so what waits is dropped. */
  giveUp(error: Error): void {
    this.#pull = undefined;
    this.#abandoned = this.#inMessage;
    if (!this.#outgoing.empty) this.#flushed?.(error);
    this.#outgoing.drop(this.#backend);
    this.#makeRoom();
  }

  /** Takes no more. If anything waits, it resolves once that is written, or with why it never will be. */
  finish(): Promise<Error | undefined> | undefined {
    this.#open = false;
    this.#pull = undefined;
    return this.#outgoing.empty ? undefined : new Promise((resolve) => this.#flushed = resolve);
  }

  /** The stream was destroyed. */
  stop(why: () => Error): void {
    this.#open = false;
    this.#makeRoom();
    if (!this.#outgoing.empty) this.#flushed?.(why());
  }

  #makeRoom(): void {
    this.#room?.resolve();
    this.#room = undefined;
  }
}

function checkLength(length: number | undefined): number | undefined {
  if (length === undefined || (Number.isSafeInteger(length) && length >= 0)) return length;
  throw new UsageError("invalid_argument", `A length must be a count of bytes, not ${length}.`);
}
