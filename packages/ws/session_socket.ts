import {
  type Address,
  type Binary,
  type SendResult,
  type TlsInfo,
  UsageError,
  type Vhost,
} from "@netrole/core";
import { checkOptions, is, type Rules, viewBytes } from "@netrole/core/internal";
import { Closing } from "./closing.ts";
import { CloseCode } from "./errors.ts";
import { FIN, MAX_CONTROL_PAYLOAD, type Payload, PING, sizeOf } from "./frame.ts";
import { Inbox } from "./inbox.ts";
import { SendLine } from "./send_line.ts";
import { Session } from "./session.ts";
import type {
  CloseInfo,
  FanOutOptions,
  Message,
  SendOptions,
  SendStreamOptions,
  Socket,
} from "./socket.ts";
import { notOpen, readableOf, writableOf } from "./web_streams.ts";

const SEND_STREAM_RULES: Rules<SendStreamOptions> = {
  type: is.oneOf("text", "binary"),
  compress: is.boolean,
  signal: is.object,
};

/** What few sockets need, kept out of the many that do not. */
interface Extras {
  paused?: boolean;
  end?: CloseInfo;
  closed?: PromiseWithResolvers<CloseInfo>;
  readable?: ReadableStream<Message>;
  writable?: WritableStream<string | Binary>;
}

/** The user's side of a WebSocket. */
export class SessionSocket extends Session implements Socket {
  data: unknown = undefined;
  protocol = "";
  private extras: Extras | undefined = undefined;

  protected get socket(): Socket {
    return this;
  }

  get shared(): unknown {
    return this.endpoint.bound.shared;
  }

  get state(): Socket["state"] {
    return this.isOpen ? "open" : this.extras?.end ? "closed" : "closing";
  }

  get extensions(): string {
    return this.deflate?.agreement.header ?? "";
  }

  get remoteAddress(): Address | undefined {
    return this.wsi.remoteAddress;
  }

  get tls(): TlsInfo | undefined {
    return this.wsi.tls;
  }

  get vhost(): Vhost {
    return this.endpoint.vhost;
  }

  send(data: string | Binary, options?: SendOptions): SendResult {
    const payload = toPayload(data);
    if (!this.isOpen) return "refused";
    const compress = options?.compress !== false;
    return this.line ? this.line.message(payload, compress) : this.sendMessage(payload, compress);
  }

  async sendStream(
    source: AsyncIterable<string | Binary> | Iterable<string | Binary>,
    options: SendStreamOptions = {},
  ): Promise<void> {
    checkOptions("sendStream", options, SEND_STREAM_RULES);
    if (!this.isOpen) throw notOpen();
    await (this.line ??= new SendLine(this)).stream(source, options);
  }

  get bufferedAmount(): number {
    return this.wsi.buffered + (this.line?.size ?? 0);
  }

  get ready(): Promise<void> {
    if (!this.isOpen) return new Promise((resolve) => this.vhost.context.defer(resolve));
    return this.line?.congested ? this.line.emptied.then(() => this.ready) : this.wsi.ready;
  }

  ping(data: string | Binary = ""): SendResult {
    const payload = toPayload(data);
    if (sizeOf(payload) <= MAX_CONTROL_PAYLOAD) return this.sendFrame(FIN | PING, payload);
    throw new UsageError("invalid_argument", `A ping takes at most ${MAX_CONTROL_PAYLOAD} bytes.`);
  }

  async read(options: { signal?: AbortSignal } = {}): Promise<Message | undefined> {
    checkOptions("read", options, { signal: is.object });
    return await this.openInbox().read(options.signal);
  }

  onMessage(handler: (data: Message) => unknown): void {
    this.openInbox().attach({ message: handler });
  }

  [Symbol.asyncIterator](): AsyncIterator<Message> {
    return this.openInbox().iterate();
  }

  get readable(): ReadableStream<Message> {
    return (this.extras ??= {}).readable ??= readableOf(this);
  }

  get writable(): WritableStream<string | Binary> {
    return (this.extras ??= {}).writable ??= writableOf(this);
  }

  /** Where messages wait for a reader other than the protocol's handler. */
  openInbox(): Inbox {
    if (this.endpoint.protocol.message) {
      throw new UsageError("invalid_state", 'The "message" handler already takes the messages.');
    }
    if (!this.inbox) {
      this.inbox = new Inbox(this);
      if (this.extras?.end) this.inbox.end(this.extras.end);
    }
    return this.inbox;
  }

  pause(): void {
    if (!this.extras?.paused) this.hold();
    (this.extras ??= {}).paused = true;
  }

  resume(): void {
    if (!this.extras?.paused) return;
    this.extras.paused = false;
    this.unhold();
  }

  subscribe(topic: string): boolean {
    return this.isOpen && this.vhost.topics.subscribe(this, topic);
  }

  subscribeFilter(filter: string): boolean {
    return this.isOpen && this.vhost.topics.subscribeFilter(this, filter);
  }

  unsubscribe(topic: string): boolean {
    return this.vhost.topics.unsubscribe(this, topic);
  }

  unsubscribeFilter(filter: string): boolean {
    return this.vhost.topics.unsubscribeFilter(this, filter);
  }

  publish(topic: string, data: string | Binary, options?: FanOutOptions): number {
    const except = options?.self ? undefined : this;
    return this.vhost.topics.publish(topic, data, { except, compress: options?.compress });
  }

  broadcast(data: string | Binary, options?: FanOutOptions): number {
    const except = options?.self ? undefined : this;
    return this.endpoint.bound.broadcast(data, { except, compress: options?.compress });
  }

  close(code: number = CloseCode.normal, reason: string = ""): void {
    this.beginClosing(Closing.requested(code, reason));
    this.resume();
  }

  terminate(): void {
    this.wsi.abort();
  }

  get closed(): Promise<CloseInfo> {
    const extras = this.extras ??= {};
    extras.closed ??= Promise.withResolvers();
    if (extras.end) extras.closed.resolve(extras.end);
    return extras.closed.promise;
  }

  ref(): void {
    this.wsi.ref();
  }

  unref(): void {
    this.wsi.unref();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close();
    await this.closed;
  }

  protected ended(info: CloseInfo): void {
    this.finish(info);
    this.call("close", info);
  }

  /** It has closed for good. */
  protected finish(info: CloseInfo): void {
    (this.extras ??= {}).end = info;
    this.extras.closed?.resolve(info);
    this.inbox?.end(info);
  }
}

function toPayload(data: string | Binary): Payload {
  const payload = typeof data === "string" ? data : viewBytes(data);
  if (payload !== undefined) return payload;
  const message = "A message must be a string or binary data. Use JSON.stringify for objects.";
  throw new UsageError("invalid_argument", message);
}
