import type { Address } from "./address.ts";
import { Backlog } from "./backlog.ts";
import { ByteBuffer } from "./byte_buffer.ts";
import { ABORTED, type CloseReason, DONE, timedOut } from "./close_reason.ts";
import type { Transport } from "./driver.ts";
import { messageOf, UsageError } from "./errors.ts";
import { createLimits, type Limits } from "./limits.ts";
import type { Loop } from "./loop.ts";
import { type Corked, MAX_CORK, type Outbox } from "./outbox.ts";
import { Released } from "./released.ts";
import type { Role } from "./role.ts";
import type { SharedBytes } from "./shared_bytes.ts";
import type { LoopSite } from "./site.ts";
import { move, type State } from "./state.ts";
import type { Timed } from "./ticks.ts";
import type { TlsInfo } from "./tls_info.ts";
import type { SendResult, Span, Wsi } from "./wsi.ts";

const LINGERING = { linger: true };
const DEFAULT_LIMITS = createLimits();

// Why bytes are not offered to the role.
const PAUSED = 1, THROTTLED = 2, CLOSING = 4, NOT_READING = PAUSED | THROTTLED | CLOSING;
// What has happened so far.
const STOPPED = 8, CONGESTED = 16, PEER_ENDED = 32, END_TOLD = 64, SHUT = 128, LISTED = 256;
// What is owed at the end of the turn.
const OFFER = 512, WRITABLE = 1024, DRAIN = 2048;

function badCount(count: number): UsageError {
  const message = `A role's "data" must return how many of the bytes it consumed, not ${count}.`;
  return new UsageError("invalid_argument", message);
}

function outsideSpan(end: number): UsageError {
  const message = `commit(${end}) is outside the span. Give its "start" plus the bytes written.`;
  return new UsageError("invalid_argument", message);
}

/**
 * The wsi: the lifecycle, and the flow of bytes between one role and one transport.
 *
 * There may be millions, so it has few fields and no private methods, which cost a field too.
 */
export class Connection<Data = unknown> implements Wsi<Data>, Timed, Corked {
  state: State = "connecting";
  role: Role<Data>;
  data: Data;
  limits: Limits = DEFAULT_LIMITS;
  site: LoopSite;
  /** What carries its bytes: a socket, a TLS layer or a multiplexer. */
  transport: Transport;
  /** The transport's own name for it. */
  handle: unknown;
  cork: number = -1;
  deadline = 0;
  filedAt = 0;
  /** The entry before it in its list of {@linkcode Ticks}. */
  before: Timed | null = null;
  /** The entry after it in that list. */
  after: Timed | null = null;
  private flags = 0;
  private inbox: ByteBuffer | null = null;
  private backlog: Backlog | null = null;
  private reason: CloseReason = DONE;

  /** Starts in `connecting`. `handle` is whatever `transport` knows it by. */
  constructor(site: LoopSite, transport: Transport, handle: unknown, role: Role<Data>, data: Data) {
    this.site = site;
    this.transport = transport;
    this.handle = handle;
    this.role = role;
    this.data = data;
    site.add(this);
  }

  get context(): Loop {
    return this.site.loop;
  }

  get parent(): Connection | undefined {
    return this.transport.parent;
  }

  get remoteAddress(): Address | undefined {
    return this.transport.address?.(this, "remote") ?? this.parent?.remoteAddress;
  }

  get localAddress(): Address | undefined {
    return this.transport.address?.(this, "local") ?? this.parent?.localAddress;
  }

  get tls(): TlsInfo | undefined {
    return this.transport.tls ?? this.parent?.tls;
  }

  ref(): void {
    if (this.transport.setRef) this.transport.setRef(this, true);
    else this.parent?.ref();
  }

  unref(): void {
    if (this.transport.setRef) this.transport.setRef(this, false);
    else this.parent?.unref();
  }

  // Output

  /** Where its writes wait for the end of the turn. */
  private get outbox(): Outbox {
    return this.site.loop.outbox(this.transport.depth);
  }

  get buffered(): number {
    return this.backlog ? this.backlog.size : this.outbox.sizeOf(this);
  }

  get congested(): boolean {
    return (this.flags & CONGESTED) !== 0;
  }

  get ready(): Promise<void> {
    // Room can return, and a close begin, with no turn ending: a loop on this must not stop them.
    const { loop } = this.site;
    if (this.congested) return this.backlog!.ready.then(() => loop.nextTurn());
    return this.state === "established" ? loop.proceed() : loop.nextTurn();
  }

  write(bytes: Uint8Array): SendResult {
    if (!this.admit()) return "refused";
    if (this.backlog || bytes.length >= MAX_CORK) return this.sendNow(bytes, false);
    const span = this.reserve(bytes.length);
    span.bytes.set(bytes, span.start);
    return this.commit(span.start + bytes.length);
  }

  /** `write` with no wait for the end of the turn, for a layer whose child has gathered the bytes. */
  writeNow(bytes: Uint8Array): SendResult {
    return this.admit() ? this.sendNow(bytes, false) : "refused";
  }

  writeShared(shared: SharedBytes): SendResult {
    const { bytes } = shared;
    if (bytes.length < MAX_CORK) this.outbox.makeRoom(bytes.length);
    if (!this.admit()) return "refused";
    if (this.backlog || bytes.length >= MAX_CORK) return this.sendNow(bytes, true);
    return this.corked(this.outbox.share(this, shared));
  }

  reserve(size: number): Span {
    if (size > MAX_CORK) return this.site.loop.oversize = { bytes: new Uint8Array(size), start: 0 };
    const outbox = this.outbox;
    outbox.makeRoom(size);
    this.site.loop.oversize = undefined;
    return outbox;
  }

  commit(end: number): SendResult {
    const { loop } = this.site;
    const oversize = loop.oversize;
    loop.oversize = undefined;
    if (!this.admit()) return "refused";
    if (oversize) return this.sendNow(oversize.bytes.subarray(0, end), true);
    const outbox = this.outbox;
    if (!(end >= outbox.start && end <= outbox.start + MAX_CORK)) throw outsideSpan(end);
    if (this.backlog) return this.sendNow(outbox.bytes.subarray(outbox.start, end), false);
    return end === outbox.start ? "ok" : this.corked(outbox.commit(this, end));
  }

  requestWritable(): void {
    this.owe(WRITABLE);
  }

  uncork(): void {
    if (this.cork >= 0) this.send(this.outbox.take(this), false);
  }

  /** From the transport: it can take more bytes. */
  transmit(): void {
    const backlog = this.backlog;
    if (!backlog) return;
    const before = backlog.size;
    while (backlog.size > 0) {
      const bytes = backlog.peek();
      const taken = this.push(bytes);
      if (this.state === "closed") return;
      backlog.consume(taken);
      if (taken < bytes.length) break;
    }
    if (backlog.size === 0) {
      backlog.stall.cancel();
      this.backlog = null;
      if (this.state === "draining") this.owe(0);
    } else if (backlog.size < before) {
      backlog.stall.schedule(this.limits.sendTimeout * 1000);
    }
    if (this.congested && backlog.size <= this.limits.lowWatermark) {
      this.flags &= ~(CONGESTED | THROTTLED);
      backlog.release();
      this.owe(OFFER | WRITABLE);
    }
  }

  /** Whether a write may go ahead. Past `maxBuffered` it ends the connection. */
  private admit(): boolean {
    if (this.state !== "established") return false;
    const { backlog } = this;
    if (!backlog || backlog.size - backlog.largest <= this.limits.maxBuffered) return true;
    const message = `The peer is not keeping up: more than ${this.limits.maxBuffered} bytes ` +
      `wait for it. Wait for "ready" between sends, or raise "maxBuffered".`;
    this.abort({ code: "overflow", fault: "peer", message });
    return false;
  }

  /** The result of a write that leaves `size` bytes in the outbox. Too many go out at once. */
  private corked(size: number): SendResult {
    this.site.loop.requestSettle();
    if (size < MAX_CORK && size <= this.limits.highWatermark) return "ok";
    this.uncork();
    return this.sendResult();
  }

  /** Sends `bytes` past the outbox, behind what waits there. */
  private sendNow(bytes: Uint8Array, lasting: boolean): SendResult {
    this.uncork();
    this.send(bytes, lasting);
    if (bytes.length >= MAX_CORK) this.backlog?.noteLarge(bytes.length);
    return this.sendResult();
  }

  /** What to tell a writer whose bytes have been handed on. */
  private sendResult(): SendResult {
    return this.state === "closed" ? "refused" : this.congested ? "congested" : "ok";
  }

  /** Hands bytes to the transport and queues the rest, with no copy if they are `lasting`. */
  private send(bytes: Uint8Array, lasting: boolean): void {
    if (bytes.length === 0 || this.state === "closed") return;
    const taken = this.backlog ? 0 : this.push(bytes);
    if (taken === bytes.length || (this.state as State) === "closed") return;
    const backlog = this.backlog ??= this.createBacklog();
    if (lasting && bytes.length >= MAX_CORK) backlog.retain(bytes.subarray(taken));
    else backlog.append(bytes.subarray(taken));
    if (backlog.size > this.limits.highWatermark) {
      this.flags |= this.limits.throttle ? CONGESTED | THROTTLED : CONGESTED;
    }
  }

  /** Writes to the transport, and returns how many bytes it took. */
  private push(bytes: Uint8Array): number {
    const { transport, site: { loop } } = this;
    if (transport.depth > 0) return transport.write(this, bytes);
    const began = loop.startSample();
    const taken = transport.write(this, bytes);
    loop.countWrite(this, taken, began);
    return taken;
  }

  /** A queue that ends the connection if the peer stalls for `sendTimeout`. */
  private createBacklog(): Backlog {
    const backlog = new Backlog(this.site.loop.scheduler, () => {
      this.abort(timedOut("the peer to read", "sendTimeout", this.limits.sendTimeout));
    });
    backlog.stall.schedule(this.limits.sendTimeout * 1000);
    return backlog;
  }

  // Input

  get reading(): boolean {
    return (this.flags & NOT_READING) === 0;
  }

  get unread(): number {
    return this.inbox?.length ?? 0;
  }

  pause(): void {
    // The transport is only stopped if bytes do arrive, so a short pause costs no system call.
    this.flags |= PAUSED;
  }

  resume(): void {
    this.flags &= ~PAUSED;
    this.owe(OFFER);
  }

  /** From the transport: bytes arrived. They need to stay valid during the call only. */
  receive(bytes: Uint8Array): void {
    const { loop } = this.site;
    const counted = this.transport.depth === 0;
    const began = counted ? loop.startSample() : 0;
    if (this.inbox) {
      this.inbox.append(bytes);
      this.offerInbox();
    } else {
      const consumed = this.offer(bytes);
      if (consumed < bytes.length && !(this.flags & CLOSING)) {
        (this.inbox = new ByteBuffer()).append(bytes.subarray(consumed));
        this.regulate();
      }
    }
    if (counted) loop.countRead(this, bytes.length, began);
  }

  /** From the transport: the peer will send no more. */
  receiveEnd(): void {
    this.flags |= PEER_ENDED;
    this.owe(0);
  }

  /** Hands bytes to the role, and to any that it becomes. Returns how many were consumed. */
  private offer(bytes: Uint8Array): number {
    let consumed = 0;
    try {
      let role: Role<Data> | undefined;
      while (role !== this.role && consumed < bytes.length && this.reading) {
        role = this.role;
        const count = role.data(this, consumed === 0 ? bytes : bytes.subarray(consumed));
        if (!(count >= 0 && count <= bytes.length - consumed)) throw badCount(count);
        consumed += count;
      }
    } catch (error) {
      this.fail(error);
    }
    return consumed;
  }

  /** Offers again the bytes that the role left. */
  private offerInbox(): void {
    const inbox = this.inbox;
    if (inbox) {
      inbox.consume(this.offer(inbox.view()));
      if (inbox.length === 0) this.inbox = null;
    }
    this.regulate();
  }

  /** Keeps the transport flowing unless bytes are piling up for a role that is not reading. */
  private regulate(): void {
    const stop = this.inbox !== null && !this.reading;
    if (stop !== ((this.flags & STOPPED) !== 0)) {
      this.flags ^= STOPPED;
      this.transport.setReading(this, !stop);
    }
    if (this.reading && !(this.flags & OFFER) && this.unread > this.limits.maxUnread) {
      const message = `The peer sent more than ${this.limits.maxUnread} bytes that the ` +
        `${this.role.name} role could not use yet.`;
      this.abort({ code: "overflow", fault: "peer", message });
    }
  }

  // Lifecycle

  /** From the transport: a TLS handshake has begun. */
  secure(): void {
    this.state = move(this.state, "securing");
  }

  /** From the transport: the connection can carry bytes. */
  establish(): void {
    this.state = move(this.state, "established");
    this.opened();
  }

  become<Next>(role: Role<Next>, data: Next): Connection<Next> {
    const next = this as Connection<unknown> as Connection<Next>;
    next.role = role;
    next.data = data;
    if (this.flags & CLOSING) return next;
    this.flags &= ~(PAUSED | END_TOLD);
    this.deadline = 0;
    this.owe(OFFER);
    if (this.state === "established" || this.state === "draining") this.opened();
    return next;
  }

  setTimeout(delay: number): void {
    if (!(this.flags & CLOSING)) this.site.loop.ticks.set(this, delay);
  }

  /** Its time is up: a close stops lingering, or else the role hears of it. */
  expire(): void {
    if (this.flags & CLOSING) this.release(this.reason, true);
    else if (this.role.timeout) this.call(this.role.timeout);
    else this.abort({ code: "timeout", fault: "peer", message: "The peer took too long." });
  }

  /** Asks the role to finish up. */
  drain(): void {
    this.owe(DRAIN);
  }

  end(): void {
    if (this.state === "draining" || this.state === "closed") return;
    this.state = move(this.state, "draining");
    this.owe(0);
  }

  close(reason: CloseReason = DONE, { linger }: { linger?: boolean } = LINGERING): void {
    if (this.flags & CLOSING) return;
    if (this.state === "connecting" || this.state === "securing") return this.abort(reason);
    this.end();
    this.flags |= linger === false ? CLOSING | PEER_ENDED : CLOSING;
    this.reason = reason;
    this.inbox = null;
    this.site.loop.ticks.set(this, this.flags & SHUT ? this.limits.linger : Infinity);
    this.regulate();
    this.owe(0);
  }

  abort(reason: CloseReason = ABORTED): void {
    this.uncork();
    // Once all is sent, a peer that resets rather than closes changes nothing.
    const finished = (this.flags & (CLOSING | SHUT)) === (CLOSING | SHUT);
    this.release(finished || this.reason.fault !== "none" ? this.reason : reason, false);
  }

  /** From the loop, at the end of the turn: does all that must not run inside a role's own call. */
  attend(): void {
    const owed = this.flags;
    this.flags &= ~(LISTED | OFFER | DRAIN);
    if (this.state === "closed") return this.reportClosed();
    if (owed & OFFER) this.offerInbox();
    if (owed & DRAIN && !(this.flags & CLOSING)) this.callOrClose(this.role.drain);
    if ((this.flags & (WRITABLE | CONGESTED)) === WRITABLE) {
      this.flags &= ~WRITABLE;
      if (this.state === "established") this.call(this.role.writable);
    }
    if ((this.flags & (PEER_ENDED | END_TOLD | OFFER | NOT_READING)) === PEER_ENDED) {
      this.flags |= END_TOLD;
      this.callOrClose(this.role.end);
    }
    if (this.state === "draining") this.finish();
  }

  /** Shuts the sending side once all is sent, and closes if the peer has ended too. */
  private finish(): void {
    this.uncork();
    if (this.backlog || this.state === "closed") return;
    const closing = (this.flags & CLOSING) !== 0;
    if (!(this.flags & SHUT)) {
      this.flags |= SHUT;
      if (closing) this.site.loop.ticks.set(this, this.limits.linger);
      this.transport.shutdown(this, closing);
    }
    if (this.flags & (closing ? PEER_ENDED : END_TOLD)) this.release(this.reason, true);
  }

  /** Moves to `closed`, frees all that it holds, and has the role told at the end of the turn. */
  private release(reason: CloseReason, orderly: boolean): void {
    if (this.state === "closed") return;
    this.state = move(this.state, "closed");
    this.reason = reason;
    this.flags = (this.flags & LISTED) | CLOSING;
    this.backlog?.stall.cancel();
    this.backlog?.release();
    this.backlog = this.inbox = null;
    this.site.loop.ticks.remove(this);
    const { transport } = this;
    this.transport = new Released(transport, transport.address?.(this, "remote"));
    transport.close(this, reason, orderly);
    this.owe(0);
  }

  /** Tells the role and the site that it has closed. */
  private reportClosed(): void {
    // Staying listed for good is what makes this the only report.
    this.flags |= LISTED;
    try {
      this.role.closed?.(this, this.reason);
    } catch (error) {
      this.fail(error);
    }
    this.site.remove(this, this.reason);
  }

  /** Tells the role that it is established. */
  private opened(): void {
    if (this.site.draining) this.drain();
    this.call(this.role.open);
  }

  /** Has what `flags` name attended to at the end of the turn. */
  private owe(flags: number): void {
    if (!(this.flags & LISTED)) this.site.loop.list(this);
    this.flags |= flags | LISTED;
  }

  /** Calls the role's `callback`, or closes if the role has none. */
  private callOrClose(callback: ((wsi: Wsi<Data>) => void) | undefined): void {
    if (callback) this.call(callback);
    else this.close();
  }

  /** Calls the role's `callback`, if any. A throw ends the connection. */
  private call(callback: ((wsi: Wsi<Data>) => void) | undefined): void {
    try {
      callback?.call(this.role, this);
    } catch (error) {
      this.fail(error);
    }
  }

  /** Code of its role threw: reports that, and ends the connection. */
  fail(cause: unknown): void {
    this.site.loop.report(cause, `the ${this.role.name} role`);
    this.abort({ code: "handler_error", fault: "local", message: messageOf(cause), cause });
  }
}
