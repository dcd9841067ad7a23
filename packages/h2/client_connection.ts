import { type CloseReason, ConnectionError, type Role, UsageError, type Wsi } from "@netrole/core";
import { abortable } from "@netrole/core/internal";
import { type HttpConnection, HttpError } from "@netrole/http";
import { type ClientRequest, type ClientResponse, ClientSession } from "@netrole/http/internal";
import { Call } from "./client_call.ts";
import { ClientStream } from "./client_stream.ts";
import * as frame from "./frame.ts";
import { fieldSize } from "./hpack_table.ts";
import { Link } from "./link.ts";
import { clientLimits, type H2ClientOptions, type LinkLimits } from "./options.ts";

/** One HTTP/2 connection to a server. Its requests run at the same time. */
export interface H2Connection extends HttpConnection {
  /** Sends a PING, and resolves with the milliseconds that its answer took. */
  ping(options?: { signal?: AbortSignal }): Promise<number>;
}

/** The most requests that may wait for a free stream on one connection. */
const MAX_QUEUED = 10_000;

function notSent(why: string): CloseReason {
  return { code: "not_sent", fault: "none", message: `Not sent: ${why}` };
}

/** The client's side of one connection. */
export class ClientConnection extends ClientSession implements H2Connection {
  readonly version = "2";
  readonly #limits: LinkLimits;
  #link!: Link;
  /** Requests that have no stream yet, oldest first. */
  readonly #queued = new Set<Call>();
  readonly #pings = new Map<number, PromiseWithResolvers<void>>();
  #serial = 0;

  /** A connection to `origin`, to be handed to `role` as a wsi's data. */
  constructor(origin: string, options: H2ClientOptions, capsWindows: boolean = false) {
    super(origin);
    this.#limits = { ...clientLimits(options), capsWindows };
  }

  /** The role that drives it. */
  static readonly role: Role<ClientConnection> = {
    name: "h2",
    open: (wsi) => wsi.data.#open(wsi),
    data: (wsi, bytes) => wsi.data.#link.receive(bytes),
    end(wsi): void {
      wsi.data.#dropQueued("the connection closed first.");
      wsi.data.#link.receiveEnd();
    },
    writable: (wsi) => wsi.data.#link.writable(),
    timeout: (wsi) => wsi.data.#link.timeout(),
    drain: (wsi) => wsi.data.retire(),
    closed: (wsi, reason) => wsi.data.#leave(reason),
  };

  /** Whether it is open, is not going away, and has stream ids left. */
  get reusable(): boolean {
    const { retired, lastId } = this.#link;
    const hasIds = lastId + 2 * this.#queued.size < frame.MAX_31;
    return !retired && hasIds && this.wsi.state === "established";
  }

  /** How many more streams the server allows at once. */
  get capacity(): number {
    const { peer, mux } = this.#link;
    return this.reusable ? Math.max(peer.maxStreams - mux.size - this.#queued.size, 0) : 0;
  }

  /** Sends a request once a stream is free, and resolves with the head of its response. */
  // deno-lint-ignore require-await -- a refusal must reject, not throw
  async send(request: ClientRequest): Promise<ClientResponse> {
    request.signal?.throwIfAborted();
    if (!this.reusable) throw new ConnectionError(notSent("the connection is closed, or closing."));
    if (this.#queued.size >= MAX_QUEUED) {
      throw new ConnectionError(notSent(`${MAX_QUEUED} requests already wait.`));
    }
    const call = new Call(request, /^(?:https|wss):/.test(this.origin) ? "https" : "http");
    call.abandon = (reason) => {
      this.#queued.delete(call);
      call.fail(reason);
      this.#link.review();
    };
    this.#queued.add(call);
    this.#link.review();
    return call.response.promise;
  }

  async ping({ signal }: { signal?: AbortSignal } = {}): Promise<number> {
    signal?.throwIfAborted();
    const { context, state } = this.wsi;
    if (state !== "established") throw new ConnectionError(notSent("the connection is closed."));
    const serial = this.#serial = (this.#serial + 1) >>> 0;
    const answer = Promise.withResolvers<void>();
    const began = context.now();
    this.#pings.set(serial, answer);
    this.#link.writer.ping(false, 0, serial);
    await abortable(answer.promise, signal).finally(() => this.#pings.delete(serial));
    return context.now() - began;
  }

  /** Takes no more requests, and closes after those under way. */
  protected retire(): void {
    this.#link.retire();
  }

  #open(wsi: Wsi): void {
    this.wsi = wsi;
    wsi.write(frame.PREFACE);
    const side = {
      advance: (): boolean => this.#advance(),
      goneAway: (lastId: number): void => this.#goneAway(lastId),
      ponged: (serial: number): void => this.#pings.get(serial)?.resolve(),
    };
    this.#link = new Link(wsi, this.#limits, side, [
      [frame.ENABLE_PUSH, 0],
      [frame.INITIAL_WINDOW_SIZE, this.#limits.windowSize],
      [frame.MAX_HEADER_LIST_SIZE, this.#limits.maxHeaderSize],
    ]);
    this.#link.review();
  }

  #advance(): boolean {
    this.onCapacity?.();
    const link = this.#link;
    for (const call of this.#queued) {
      if (link.mux.size >= link.peer.maxStreams || this.wsi.congested) break;
      // RFC 8441 §3: only the server's settings can say that a stream may switch.
      if (call.request.upgrade?.protocol && !link.peer.known) break;
      this.#queued.delete(call);
      const objection = this.#objection(call);
      if (objection) call.fail(objection);
      else new ClientStream(link, link.lastId += link.lastId === 0 ? 1 : 2, call).start();
    }
    return this.#queued.size > 0;
  }

  /** Why the server has said that it will not take a request, if it has. */
  #objection({ request, fields }: Call): Error | undefined {
    const { extendedConnect, maxHeaderSize } = this.#link.peer;
    if (request.upgrade?.protocol && !extendedConnect) {
      const message = `${this.origin} does not offer ${request.upgrade.protocol} over HTTP/2. ` +
        "Connect over HTTP/1.1.";
      return new UsageError("unsupported", message);
    }
    if (fields.reduce((size, field) => size + fieldSize(field), 0) <= maxHeaderSize) return;
    return new HttpError(431, `The headers are over the server's limit of ${maxHeaderSize} bytes.`);
  }

  #goneAway(lastId: number): void {
    const { mux, complaint } = this.#link;
    const why = `the server is closing the connection.${complaint ? ` ${complaint.message}` : ""}`;
    this.#dropQueued(why);
    for (const { id, state, wsi } of mux.streams()) {
      if (id <= lastId) continue;
      state.localEnded = state.remoteEnded = true;
      wsi.abort(notSent(why));
    }
  }

  #dropQueued(why: string): void {
    for (const call of this.#queued) call.fail(new ConnectionError(notSent(why)));
    this.#queued.clear();
  }

  #leave(reason: CloseReason): void {
    // A connection that fails to open is reported closed, with no link ever made.
    this.#link?.closed(reason);
    this.#dropQueued("the connection closed first.");
    for (const ping of this.#pings.values()) ping.reject(new ConnectionError(reason));
    this.ended(reason);
  }
}
