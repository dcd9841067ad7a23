import {
  type CloseReason,
  ConnectionError,
  type Encoder,
  type Fault,
  type Publication,
  type Role,
  type SendResult,
  type SharedBytes,
  type Subscriber,
  UsageError,
  type Wsi,
} from "@netrole/core";
import { EMPTY, isThenable, timedOut } from "@netrole/core/internal";
import type { IncomingBody } from "@netrole/http/internal";
import type { Assembly } from "./assembly.ts";
import { closeInfo, Closing } from "./closing.ts";
import type { Deflate } from "./deflate.ts";
import type { Endpoint } from "./endpoint.ts";
import { CloseCode, ProtocolError } from "./errors.ts";
import {
  BINARY,
  CLOSE,
  COMPRESSED,
  FIN,
  type Payload,
  PING,
  PONG,
  sendFrame,
  sendMaskedFrame,
  sharedFrame,
  TEXT,
} from "./frame.ts";
import type { HeldSlab } from "./held_slab.ts";
import { Inbox, type InboxHost } from "./inbox.ts";
import { readFrames } from "./receiver.ts";
import type { SendLine } from "./send_line.ts";
import type { CloseInfo, Message, MessageType, Socket } from "./socket.ts";

// Flags. The bits above them count the holds on reading.
const HEARD = 1, PINGED = 2, DROPPING = 4, OPENING = 8, HOLD = 16;

const plainFrame: Encoder<SharedBytes> = ({ data }) =>
  sharedFrame(FIN | (typeof data === "string" ? TEXT : BINARY), data);

/** The `stream` handlers that have not finished yet, by their message. */
const streaming = new WeakMap<IncomingBody, Promise<void>>();

/**
 * The protocol's side of a WebSocket: frames, keepalive, closing, and calling the handlers.
 * Its subclass is what the user holds, so that an idle connection is one small object.
 */
export abstract class Session implements Subscriber, InboxHost {
  readonly endpoint: Endpoint;
  wsi!: Wsi;
  deflate: Deflate | undefined = undefined;
  /** Each of these is set only while it is in use. */
  assembly: Assembly | undefined = undefined;
  line: SendLine | undefined = undefined;
  inbox: Inbox | undefined = undefined;
  closing: Closing | undefined = undefined;
  slab: HeldSlab | undefined = undefined;
  private flags = 0;

  constructor(endpoint: Endpoint) {
    this.endpoint = endpoint;
  }

  static readonly role: Role<Session> = {
    name: "ws",
    open: (wsi) => wsi.data.opened(wsi),
    data: (wsi, bytes) => wsi.data.consume(bytes),
    writable: (wsi) => wsi.data.drained(),
    timeout: (wsi) => wsi.data.timedOut(),
    drain: (wsi) => wsi.data.shutDown(),
    closed: (wsi, reason) => wsi.data.disconnected(reason),
  };

  /** This object, as the user knows it. */
  protected abstract get socket(): Socket;
  /** The connection is gone, and the `close` handler has been told. */
  protected abstract ended(info: CloseInfo): void;

  /** Whether it can still take messages to send. */
  get isOpen(): boolean {
    return this.closing === undefined && this.wsi.state === "established";
  }

  /** Whether the user is not ready for the next message. */
  get held(): boolean {
    return this.flags >= HOLD;
  }

  // Sending

  sendFrame(first: number, payload: Payload): SendResult {
    if (this.closing?.sent) return "refused";
    return (this.endpoint.isClient ? sendMaskedFrame : sendFrame)(this.wsi, first, payload);
  }

  /** Sends a whole message now, ahead of any line. */
  sendMessage(payload: Payload, compress: boolean): SendResult {
    const first = FIN | (typeof payload === "string" ? TEXT : BINARY);
    return compress && this.deflate?.suits(payload)
      ? this.sendFrame(first | COMPRESSED, this.deflate.compress(payload, true))
      : this.sendFrame(first, payload);
  }

  deliver(publication: Publication): boolean {
    if (!this.isOpen) return false;
    const { wsi, endpoint, line, deflate } = this;
    const { data, compress } = publication;
    if (endpoint.dropWhenSlow && (wsi.congested || line?.congested)) return this.drop(publication);
    if (line) return line.message(data, compress) !== "refused";
    if (endpoint.isClient) return this.sendMessage(data, compress) !== "refused";
    const encoder = compress && deflate?.suits(data) ? deflate.takeSharedEncoder() : plainFrame;
    return wsi.writeShared(publication.encode(encoder)) !== "refused";
  }

  private drop(publication: Publication): false {
    this.endpoint.drops.value++;
    if (this.endpoint.protocol.dropped) {
      this.call("dropped", publication);
    } else if (!(this.flags & DROPPING)) {
      this.wsi.context.log.warn('A slow subscriber is missing messages. "dropped" hears of each.');
    }
    this.flags |= DROPPING;
    return false;
  }

  private drained(): void {
    this.flags &= ~DROPPING;
    this.inbox?.consumer?.drained?.();
    if (this.isOpen && !this.line?.congested) this.call("drain");
  }

  // Receiving

  private consume(bytes: Uint8Array): number {
    if (this.closing?.received) return bytes.length;
    const chatty = (this.flags & HEARD) !== 0;
    this.flags |= HEARD;
    try {
      return readFrames(this, bytes, chatty);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.fail(error.closeCode, error.message, "peer", error);
      return bytes.length;
    }
  }

  receive(data: Message): void {
    const { protocol, isClient } = this.endpoint;
    if (!protocol.message) {
      // Where nobody can be about to ask for it, it is dropped: some servers only push.
      if (this.inbox || isClient || this.flags & OPENING) {
        (this.inbox ??= new Inbox(this)).push(data);
      }
      return;
    }
    try {
      const pending = protocol.message(this.socket, data);
      if (typeof pending === "object" && isThenable(pending)) this.holdFor(pending, "message");
    } catch (error) {
      this.handlerFailed(error, "message");
    }
  }

  receiveStream(body: IncomingBody, type: MessageType): void {
    const handled = this.call("stream", body.stream(), type) ?? Promise.resolve();
    const message = 'The "stream" handler finished with the message unread. Await the reading.';
    const abandon = (): void => {
      if (!body.settled) body.fail(new UsageError("invalid_state", message));
    };
    streaming.set(body, handled.then(abandon));
  }

  /** The next message waits for the handler of this one. */
  endStream(body: IncomingBody): void {
    body.end();
    this.holdFor(streaming.get(body)!, "stream");
  }

  receiveControl(opcode: number, payload: Uint8Array<ArrayBuffer>): void {
    if (opcode === PING) this.sendFrame(FIN | PONG, payload);
    if (opcode !== CLOSE) return void this.call(opcode === PING ? "ping" : "pong", payload);
    const theirs = Closing.parse(payload);
    (this.closing ??= theirs).received = true;
    this.sendClose();
    // RFC 6455 §7.1.1: the server closes first, so that it is not the client that has to linger.
    if (!this.endpoint.isClient) return this.wsi.close();
    this.wsi.setTimeout(this.endpoint.closeTimeout);
    // This ends the read that is under way. What follows a close frame is then discarded.
    this.wsi.pause();
    this.wsi.context.defer(() => this.wsi.resume());
  }

  hold(): void {
    this.flags += HOLD;
    // Once closing it reads on, up to the next message: the holder may be waiting for the close.
    if (!this.closing) this.wsi.pause();
  }

  unhold(): void {
    // The peer could not be heard meanwhile, so its silence says nothing.
    this.flags = (this.flags - HOLD) | HEARD;
    if (this.flags < HOLD) this.wsi.resume();
  }

  private holdFor(pending: PromiseLike<unknown>, name: string): void {
    this.hold();
    pending.then(() => this.unhold(), (error) => {
      this.handlerFailed(error, name);
      this.unhold();
    });
  }

  // Lifecycle

  private opened(wsi: Wsi): void {
    this.wsi = wsi;
    this.closing = undefined;
    this.flags &= -HOLD;
    if (this.flags >= HOLD) wsi.pause();
    wsi.limits = this.endpoint.limits;
    wsi.setTimeout(this.endpoint.pingInterval);
    this.endpoint.bound.connections.add(this);
    const pending = this.call("open");
    if (!pending) return;
    this.flags |= OPENING;
    pending.then(() => this.flags &= ~OPENING);
  }

  private timedOut(): void {
    const { wsi, endpoint: { pingInterval, pongTimeout } } = this;
    // While bytes wait for the peer, it is the send timeout that watches it.
    if (this.closing) {
      this.closeTimedOut(this.closing);
    } else if (this.flags & HEARD && wsi.reading) {
      this.flags &= ~(HEARD | PINGED);
      wsi.setTimeout(pingInterval);
    } else if (this.flags & PINGED && wsi.reading && wsi.buffered === 0) {
      wsi.abort(timedOut("an answer to a ping", "pongTimeout", pongTimeout));
    } else {
      // A paused end pings too: it cannot answer the peer's pings, and this shows that it lives.
      const answerable = wsi.reading && wsi.buffered === 0;
      this.flags = answerable ? this.flags | PINGED : this.flags & ~PINGED;
      this.sendFrame(FIN | PING, EMPTY);
      wsi.setTimeout(answerable ? pongTimeout : Math.min(pingInterval, pongTimeout));
    }
  }

  /** The peer gets one whole timeout after all that was sent before the close has gone out. */
  private closeTimedOut(closing: Closing): void {
    const { wsi, endpoint: { closeTimeout } } = this;
    const wasSending = closing.sending;
    closing.sending = (this.line?.takeProgress() ?? false) || wsi.buffered > 0;
    if (closing.sending || wasSending) return wsi.setTimeout(closeTimeout);
    if (closing.received) return wsi.close();
    // A reset would take from a slow reader the messages that it has not got to yet.
    const awaited = closing.sent ? "the peer's close frame" : "a streamed message to go on";
    wsi.close(timedOut(awaited, "closeTimeout", closeTimeout), { linger: false });
  }

  protected shutDown(): void {
    const consumer = this.inbox?.consumer;
    if (consumer?.shutDown) consumer.shutDown();
    else this.beginClosing(new Closing(CloseCode.goingAway, "Shutting down."));
  }

  protected beginClosing(closing: Closing): void {
    if (!this.isOpen) return;
    this.closing = closing;
    closing.sending = this.line !== undefined || this.wsi.congested;
    this.inbox?.abandon();
    if (this.held) this.wsi.resume();
    if (this.line) this.line.add(() => this.sendClose());
    else this.sendClose();
    this.wsi.setTimeout(this.endpoint.closeTimeout);
  }

  private sendClose(): void {
    this.sendFrame(FIN | CLOSE, this.closing!.payload);
    this.closing!.sent = true;
  }

  /** Closes without waiting for the peer's close frame (RFC 6455 §7.1.7). */
  fail(code: number, reason: string, fault: Fault, cause: unknown): void {
    if (this.wsi.state !== "established") return;
    const error = cause instanceof Error ? cause : new Error(String(cause), { cause });
    const sent = this.closing?.sent ?? false;
    this.closing = Object.assign(new Closing(code, reason), { sent, failure: { fault, error } });
    this.sendClose();
    const name = error instanceof ProtocolError ? error.code : "handler_error";
    this.wsi.close({ code: name, fault, message: error.message, cause });
  }

  handlerFailed(error: unknown, name: string): void {
    this.wsi.context.report(error, `a WebSocket's ${name} handler`);
    if (name !== "close") this.fail(CloseCode.internalError, "Internal error.", "local", error);
  }

  private disconnected(reason: CloseReason): void {
    const info = closeInfo(this.closing, reason);
    const { bound, vhost } = this.endpoint;
    bound.connections.delete(this);
    vhost.topics.unsubscribeAll(this);
    this.assembly?.fail(info.error ?? new ProtocolError(info.code, "The message was cut short."));
    this.line?.cancel();
    this.deflate?.release();
    this.slab?.release();
    this.assembly = this.line = undefined;
    this.ended(info);
  }

  /** Calls a handler. If that returns a promise, so does this, and it never rejects. */
  protected call(name: HandlerName, a?: unknown, b?: unknown): Promise<void> | undefined {
    const { protocol } = this.endpoint;
    const handler = protocol[name] as ((...args: unknown[]) => unknown) | undefined;
    try {
      const pending = handler?.call(protocol, this.socket, a, b);
      if (isThenable(pending)) return this.watch(pending, name);
    } catch (error) {
      this.handlerFailed(error, name);
    }
  }

  private async watch(pending: PromiseLike<unknown>, name: HandlerName): Promise<void> {
    try {
      await pending;
    } catch (error) {
      // Reading a socket throws how it ended. That is the peer's doing, and `close` reports it.
      const ended = this.wsi.state === "closed" &&
        (error instanceof ProtocolError || error instanceof ConnectionError);
      if (!ended) this.handlerFailed(error, name);
    }
  }
}

type HandlerName = "open" | "stream" | "drain" | "dropped" | "ping" | "pong" | "close";
