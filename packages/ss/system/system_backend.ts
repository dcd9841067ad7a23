import type { Context } from "@netrole/core";
import { concatBytes, copyBytes, EMPTY, Fifo } from "@netrole/core/internal";
import { type BackendOptions, END, type Frontend, START, WHOLE } from "../backend.ts";
import { StreamError } from "../errors.ts";
import { LocalBackend } from "../local_backend.ts";
import { Bus, type Member } from "./bus.ts";
import { HEADER_SIZE, MAX_PAYLOAD } from "./message.ts";

/** A stream that is paused with more messages than this is destroyed, rather than miss one. */
const MAX_UNREAD = 4096;

/** The back end of a `_lws_smd` stream: a member of its context's bus. It starts out connected. */
export class SystemBackend extends LocalBackend implements Member {
  readonly classes: number;
  readonly #bus: Bus;
  readonly #echo: boolean;
  readonly #unread = new Fifo<Uint8Array>();
  #partial: Uint8Array = EMPTY;
  #connected = false;
  #paused = false;

  constructor(context: Context, front: Frontend, { classes = 0, echo = false }: BackendOptions) {
    super(context, front);
    this.#echo = echo;
    this.classes = classes;
    this.#bus = Bus.of(context);
    this.#bus.join(this);
    context.defer(() => {
      this.report("CREATING");
      this.#open();
    });
  }

  get writable(): boolean {
    return this.#connected && this.#bus.hasRoom;
  }

  connect(): void {
    // It is nailed up.
  }

  disconnect(): void {
    this.context.defer(() => {
      this.report("DISCONNECTED", { retrying: true });
      this.#open();
    });
  }

  write(bytes: Uint8Array, flags: number): void {
    const before = flags & START ? EMPTY : this.#partial;
    const size = before.length + bytes.length;
    if (size > HEADER_SIZE + MAX_PAYLOAD || (flags & END && size < HEADER_SIZE)) {
      const text = `A system message is a ${HEADER_SIZE}-byte header and up to ${MAX_PAYLOAD} ` +
        `bytes more, not ${size} in all. encodeSystemMessage makes one.`;
      this.#connected = false;
      const error = new StreamError(size < HEADER_SIZE ? "refused" : "too_large", text);
      return this.context.defer(() => this.end(error));
    }
    const message = before.length ? concatBytes([before, bytes]) : copyBytes(bytes);
    this.#partial = flags & END ? EMPTY : message;
    if (flags & END) this.#bus.send(message, this.#echo ? undefined : this);
  }

  setMetadata(name: string, value: string): void {
    this.checkMetadata(name, value);
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.context.defer(() => this.#drain());
  }

  receive(message: Uint8Array): void {
    this.#unread.push(message);
    if (this.#unread.length <= MAX_UNREAD) return this.#drain();
    this.end(new StreamError("too_large", `More than ${MAX_UNREAD} system messages were unread.`));
  }

  protected release(): void {
    this.#bus.leave(this);
  }

  #open(): void {
    this.report("CONNECTING");
    this.#connected = true;
    this.report("CONNECTED", { duplex: true });
    this.#drain();
    this.offerRoom();
  }

  #drain(): void {
    while (this.#connected && !this.#paused && !this.destroyed && this.#unread.length) {
      this.front.data(this.#unread.shift()!, WHOLE);
    }
  }
}
