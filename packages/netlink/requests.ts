import {
  type CloseReason,
  ConnectionError,
  type DrainOptions,
  Sul,
  UsageError,
  type Wsi,
} from "@netrole/core";
import { abortable, Fifo, onAbort, timedOut } from "@netrole/core/internal";
import { malformed, NetlinkError, refusal } from "./errors.ts";
import {
  align,
  Attributes,
  encodeMessage,
  Flag,
  HEADER_SIZE,
  type Message,
  Type,
  u32,
} from "./message.ts";
import type { OpenSocket, Receiver } from "./role.ts";

/** One thing to ask of the kernel. */
export interface Request {
  /** What it does, to follow "Cannot" in an error. */
  readonly what: string;
  readonly type: number;
  readonly flags: number;
  readonly body: Uint8Array;
  readonly signal: AbortSignal | undefined;
  /** Takes the body of each reply, which is only borrowed. */
  take?(body: Uint8Array): void;
}

interface Pending extends PromiseWithResolvers<boolean> {
  readonly request: Request;
  consistent: boolean;
}

/** The most changes in flight. Their answers must all fit in the socket's receive buffer. */
const WINDOW = 32;
/** The most requests that wait their turn. */
const MAX_WAITING = 1 << 20;
const NLMSGERR_ATTR_MSG = 1;

/** Sends requests in order, and matches the kernel's answers to them. */
export class Requests implements Receiver {
  readonly wsi: Wsi<Receiver>;
  readonly #waiting = new Fifo<Pending>();
  readonly #sent = new Map<number, Pending>();
  readonly #timeout: number;
  readonly #maxWaiting: number;
  readonly #silence: Sul;
  readonly #gone = Promise.withResolvers<void>();
  #sequence = 0;
  #dumping = false;
  /** Why no more requests are taken. */
  #refusal: Error | undefined;

  constructor(open: OpenSocket, timeout: number, maxWaiting: number = MAX_WAITING) {
    this.#maxWaiting = maxWaiting;
    this.wsi = open(this, 0);
    this.#timeout = timeout;
    this.#silence = new Sul(this.wsi.context.scheduler, () => {
      this.wsi.abort(timedOut("the kernel to answer", "timeout", timeout));
    });
  }

  /** Resolves once the kernel has answered in full: with false if a dump's table changed under it. */
  async send(request: Request): Promise<boolean> {
    request.signal?.throwIfAborted();
    if (this.#refusal) throw this.#refusal;
    if (this.#waiting.length >= this.#maxWaiting) {
      const message =
        `Cannot ${request.what}. ${this.#maxWaiting} requests already wait: await some.`;
      throw new NetlinkError("overflow", message);
    }
    const pending = { ...Promise.withResolvers<boolean>(), request, consistent: true };
    this.#waiting.push(pending);
    this.#advance();
    return await abortable(pending.promise, request.signal);
  }

  /** Lets the requests that were made finish, and closes. */
  async close({ timeout = 10_000, signal }: DrainOptions = {}): Promise<void> {
    const cut = (): void => this.wsi.abort();
    const deadline = new Sul(this.wsi.context.scheduler, cut);
    deadline.schedule(timeout * 1000);
    const forget = onAbort(signal, cut);
    this.drain();
    await this.#gone.promise;
    deadline.cancel();
    forget();
  }

  receive(message: Message): void {
    if (message.type === Type.OVERRUN) {
      throw new NetlinkError("overflow", "The kernel dropped answers to netlink requests.");
    }
    const pending = this.#sent.get(message.sequence);
    if (!pending) return;
    const { request } = pending;
    if (message.flags & Flag.DUMP_INTR) pending.consistent = false;
    if (message.type !== Type.ERROR && message.type !== Type.DONE) {
      this.#silence.schedule(this.#timeout * 1000);
      if (!request.signal?.aborted) request.take?.(message.body);
      return;
    }
    const error = errorIn(message, request.what);
    if (error) pending.reject(error);
    else pending.resolve(pending.consistent);
    this.#sent.delete(message.sequence);
    this.#silence.cancel();
    this.#advance();
  }

  drain(): void {
    this.#refusal ??= new UsageError("invalid_state", "The netlink socket is closed.");
    this.#advance();
  }

  closed(reason: CloseReason): void {
    const error = new ConnectionError(reason);
    this.#refusal ??= error;
    this.#silence.cancel();
    for (const pending of this.#sent.values()) pending.reject(error);
    this.#sent.clear();
    while (this.#waiting.length > 0) this.#waiting.shift()!.reject(error);
    this.#gone.resolve();
  }

  #advance(): void {
    for (let next; (next = this.#waiting.first);) {
      const { type, flags, body, signal } = next.request;
      // A socket runs one dump at a time, and a change must not slip into the middle of it.
      const dump = (flags & Flag.DUMP) === Flag.DUMP;
      if (this.#sent.size >= (dump || this.#dumping ? 1 : WINDOW)) break;
      this.#waiting.shift();
      if (signal?.aborted) continue;
      const sequence = this.#sequence = (this.#sequence % 0x7fffffff) + 1;
      this.#sent.set(sequence, next);
      this.#dumping = dump;
      const asked = flags | Flag.REQUEST | (dump ? 0 : Flag.ACK);
      this.wsi.write(encodeMessage({ type, flags: asked, sequence, body }));
    }
    if (this.#sent.size === 0 && this.#refusal) this.wsi.close();
    if (this.#sent.size > 0 && !this.#silence.pending) this.#silence.schedule(this.#timeout * 1000);
  }
}

/** The error that the last message of an answer reports, if it reports one. */
function errorIn({ type, flags, body }: Message, what: string): NetlinkError | undefined {
  if (body.length < 4) throw malformed("an answer has no error number");
  const errno = -(u32(body, 0) | 0);
  if (errno === 0) return undefined;
  if (!(flags & Flag.ACK_TLVS)) return refusal(what, errno, undefined);
  // An error quotes the request, or just its header, ahead of the explanation.
  const quoted = type === Type.DONE ? 0 : flags & Flag.CAPPED ? HEADER_SIZE : u32(body, 4);
  if (quoted > body.length) throw malformed("an error quotes more than it holds");
  return refusal(what, errno, new Attributes(body, 4 + align(quoted)).text(NLMSGERR_ATTR_MSG));
}
