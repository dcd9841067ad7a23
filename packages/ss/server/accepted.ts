import { type Address, type Context, type TlsInfo, UsageError } from "@netrole/core";
import { checkOptions, EMPTY, is, type Rules } from "@netrole/core/internal";
import type { Frontend } from "../backend.ts";
import { FrontStream } from "../front_stream.ts";
import { checkMetadata, LocalBackend } from "../local_backend.ts";
import type { StreamType } from "../policy/model.ts";
import type { StreamState } from "../state.ts";
import type { StreamOptions } from "../stream.ts";
import type { AcceptOptions, ServerStream } from "./server_stream.ts";

/** Rules for {@linkcode AcceptOptions}. */
export const ACCEPT_RULES: Rules<AcceptOptions> = {
  accept: is.function,
  state: is.function,
  data: is.function,
  message: is.function,
  writable: is.function,
  metadata: is.object,
  borrow: is.boolean,
  maxMessageSize: is.count,
  highWatermark: is.count,
  maxBuffered: is.count,
};

/** The far end of an accepted stream. It hands over no payload while it is paused. */
export interface Peer {
  readonly kind: ServerStream["kind"];
  readonly remoteAddress?: Address;
  readonly tls?: TlsInfo;
  /** Sends a payload. If there is no room for more, it returns what resolves once there is. */
  write(bytes: Uint8Array, flags: number): Promise<void> | undefined;
  /** The size of the message that is about to start. */
  expect?(length: number): void;
  setMetadata?(name: string, value: string): void;
  acknowledge?(accepted: boolean, status: number): void;
  setRef?(ref: boolean): void;
  pause(): void;
  resume(): void;
  /** Ends the stream, after what was written unless that `failed`. */
  close(failed: boolean): void;
}

/** The back end of an accepted stream, through which its peer reaches it. */
export class Accepted extends LocalBackend {
  writable = true;
  failed = false;
  readonly peer: Peer;

  constructor(context: Context, front: Frontend, type: StreamType, peer: Peer) {
    super(context, front, type);
    this.peer = peer;
  }

  connect(): void {
    // A server cannot call its client.
  }

  disconnect(): void {
    this.context.defer(() => this.end());
  }

  override requestWrite(length?: number): void {
    if (length !== undefined) this.peer.expect?.(length);
    super.requestWrite();
  }

  write(bytes: Uint8Array, flags: number): void {
    const room = this.peer.write(bytes, flags);
    if (!room) return;
    this.writable = false;
    room.then(() => {
      this.writable = true;
      this.offerRoom();
    });
  }

  override offerRoom(): void {
    try {
      super.offerRoom();
    } catch (error) {
      // A send that had to wait was refused by the peer, and its caller is no longer there to tell.
      this.context.report(error, `a send on the stream "${this.type!.name}"`);
      this.failed = true;
      this.end(error as Error);
    }
  }

  setMetadata(name: string, value: string): void {
    this.checkMetadata(name, value);
    this.peer.setMetadata?.(name, value);
  }

  pause(): void {
    this.peer.pause();
  }

  resume(): void {
    this.peer.resume();
  }

  override setRef(ref: boolean): void {
    this.peer.setRef?.(ref);
  }

  /** A payload came from the peer. */
  receive(bytes: Uint8Array, flags: number, owned: boolean): void {
    if (!this.destroyed) this.front.data(bytes, flags, owned);
  }

  /** A value came from the peer. */
  learn(name: string, value: string): void {
    if (!this.destroyed) this.front.metadata(name, value);
  }

  override report(state: StreamState): void {
    super.report(state, state === "CONNECTED" ? { duplex: this.peer.kind !== "transaction" } : {});
  }

  protected release(): void {
    this.peer.close(this.failed);
  }
}

/** The object that a server's handlers hold. */
export class AcceptedStream extends FrontStream implements ServerStream {
  readonly backend: Accepted;
  readonly options: Readonly<Record<string, string>>;
  readonly #accept: AcceptOptions["accept"];
  #accepting: Promise<unknown> | undefined;
  #cause: Error | undefined;

  constructor(context: Context, type: StreamType, options: AcceptOptions, peer: Peer) {
    let backend: Accepted;
    super(
      context,
      type.name,
      options as StreamOptions,
      (front) => backend = new Accepted(context, front, type, peer),
    );
    this.backend = backend!;
    this.options = type.options;
    this.#accept = options.accept;
  }

  get kind(): ServerStream["kind"] {
    return this.backend.peer.kind;
  }

  get remoteAddress(): Address | undefined {
    return this.backend.peer.remoteAddress;
  }

  get tls(): TlsInfo | undefined {
    return this.backend.peer.tls;
  }

  /** Takes it through its first states, the last of which is `event`, and to `accept`. */
  start(metadata: Iterable<readonly [string, string]> = [], event?: StreamState): void {
    const { backend } = this;
    for (const [name, value] of metadata) backend.learn(name, value);
    backend.report("CREATING");
    backend.report("CONNECTING");
    backend.report("CONNECTED");
    if (event) backend.report(event);
    if (!this.#accept || backend.destroyed) return;
    this.#accepting = new Promise((resolve) => resolve(this.#accept!(this))).catch((error) => {
      // A read that fails because the client left is no fault of the handler's.
      if (backend.destroyed && error === this.#cause) return;
      this.context.report(error, `the accept handler of the stream "${this.type}"`);
      this.fail(error instanceof Error ? error : new Error(String(error)));
    });
  }

  /** The peer is gone, through `error` if it is given. */
  lost(error?: Error): void {
    this.#cause ??= error;
    this.backend.end(error);
  }

  /** The peer will send no more. Unless a reply is still owed, it closes once `accept` is done. */
  async drained(): Promise<void> {
    this.endInput();
    if (this.kind === "transaction") return;
    await this.#accepting;
    await this.#leave();
  }

  acknowledge(status: number = 200): void {
    this.#answer("acknowledge", true, status);
  }

  refuse(status: number = 500): void {
    this.#answer("refuse", false, status);
    if (this.kind === "transaction") this.send(EMPTY);
    this.#leave();
  }

  override fail(error: Error | undefined): void {
    if (error) this.backend.failed = true;
    super.fail(error);
  }

  #answer(caller: string, accepted: boolean, status: number): void {
    checkOptions(caller, { status }, { status: is.between(200, 599) });
    if (!this.backend.destroyed) this.backend.peer.acknowledge?.(accepted, status);
  }

  /** Closes. What could not be sent shows in `closed`. */
  #leave(): Promise<void> {
    return this.close().catch(() => {});
  }
}

/** The accepted streams of one server or sink. */
export class Acceptor {
  readonly context: Context;
  readonly type: StreamType;
  readonly options: AcceptOptions;
  readonly #streams = new Set<AcceptedStream>();

  constructor(context: Context, type: StreamType, options: AcceptOptions) {
    if (options.data && options.message) {
      throw new UsageError("invalid_option", 'Give a "data" or a "message" handler, not both.');
    }
    for (const [name, value] of Object.entries(options.metadata ?? {})) {
      if (value !== undefined) checkMetadata(type, name, value);
    }
    this.context = context;
    this.type = type;
    this.options = options;
  }

  get size(): number {
    return this.#streams.size;
  }

  /** Makes a stream, which the caller then starts. */
  open(peer: Peer): AcceptedStream {
    const stream = new AcceptedStream(this.context, this.type, this.options, peer);
    this.#streams.add(stream);
    stream.closed.then(() => this.#streams.delete(stream));
    return stream;
  }

  /** Closes each stream after what it has to send. A transaction is left to finish. */
  async drain(): Promise<void> {
    await Promise.allSettled(
      [...this.#streams].map((one) => one.kind === "transaction" ? one.closed : one.close()),
    );
  }

  /** Cuts the streams that are left. */
  async cut(): Promise<void> {
    const streams = [...this.#streams];
    for (const stream of streams) {
      stream.backend.failed = true;
      stream.destroy();
    }
    await Promise.all(streams.map(({ closed }) => closed));
  }
}
