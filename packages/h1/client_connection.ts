import {
  type CloseReason,
  ConnectionError,
  createLimits,
  type Limits,
  type Role,
} from "@netrole/core";
import { DONE, onAbort, timedOut } from "@netrole/core/internal";
import { type HttpClientOptions, HttpError } from "@netrole/http";
import {
  type ClientRequest,
  type ClientResponse,
  ClientSession,
  fieldValue,
  type HttpClientLimits,
  httpClientLimits,
  IncomingBody,
  listHas,
  mayHaveContent,
} from "@netrole/http/internal";
import { BodyReader } from "./body_reader.ts";
import { Transaction } from "./client_transaction.ts";
import { declaredFraming, persists } from "./framing.ts";
import { type Head, HeadReader, skipEmptyLines } from "./head_reader.ts";
import { parseStatusLine } from "./parse_head.ts";

/** What an HTTP/1.1 client takes. */
export interface H1ClientOptions extends HttpClientOptions {
  /** How many idempotent requests may await their responses at once. @default 1 */
  pipeline?: number;
}

/** The most requests that may wait for their turn on one connection. */
const MAX_QUEUED = 10_000;
/** The most interim responses before a final one. */
const MAX_INTERIM = 100;

const CUT_SHORT: CloseReason = {
  code: "closed_early",
  fault: "peer",
  message: "The server closed the connection before its response was complete.",
};

function notSent(why: string): ConnectionError {
  return new ConnectionError({ code: "not_sent", fault: "none", message: `Not sent: ${why}` });
}

/** The client's side of one connection. */
export class ClientConnection extends ClientSession {
  /** What it speaks, whichever minor version the server answers with. */
  readonly version = "1.1";
  readonly #limits: HttpClientLimits;
  readonly #buffers: Limits;
  readonly #pipeline: number;
  readonly #heads: HeadReader;
  /** Not yet written, oldest first. */
  readonly #queued = new Set<Transaction>();
  /** Written, or being written. The first is the one whose response comes next. */
  readonly #active: Transaction[] = [];
  /** Set while that response's body is arriving. */
  #body: BodyReader | undefined;
  #interim = 0;
  /** Whether the caller has said that it will make no more requests. */
  #retired = false;
  /** Whether the response under way is the connection's last. */
  #last = false;

  /** A connection to `origin`, to be handed to `role` as a wsi's data. */
  constructor(origin: string, options: H1ClientOptions) {
    super(origin);
    const { maxHeaderSize } = this.#limits = httpClientLimits(options);
    this.#buffers = createLimits({ ...options, maxUnread: maxHeaderSize + 1024 * 1024 });
    this.#pipeline = options.pipeline ?? 1;
    this.#heads = new HeadReader(maxHeaderSize);
  }

  /** The role that drives it. */
  static readonly role: Role<ClientConnection> = {
    name: "h1",
    open(wsi): void {
      wsi.limits = wsi.data.#buffers;
      wsi.data.wsi = wsi;
      wsi.data.#advance();
    },
    data: (wsi, bytes) => wsi.data.#receive(bytes),
    end: (wsi) => wsi.data.#end(),
    writable: (wsi) => wsi.data.#advance(),
    timeout: (wsi) => wsi.data.#timeout(),
    drain: (wsi) => wsi.data.retire(),
    closed: (wsi, reason) => wsi.data.#leave(reason),
  };

  /** Whether it is open, and neither end has said that a request is the last. */
  get reusable(): boolean {
    return !this.#retired && !this.#last && this.wsi.state === "established";
  }

  /** The room left in its pipeline. */
  get capacity(): number {
    if (!this.reusable || this.#active.at(-1)?.allowsPipelining === false) return 0;
    return Math.max(this.#pipeline - this.#active.length - this.#queued.size, 0);
  }

  /** Queues a request, and resolves with the head of its response. */
  // deno-lint-ignore require-await -- a refusal must reject, not throw
  async send(request: ClientRequest): Promise<ClientResponse> {
    const { signal } = request;
    signal?.throwIfAborted();
    if (!this.reusable) throw notSent("the connection is closed, or closing.");
    if (this.#queued.size >= MAX_QUEUED) throw notSent(`${MAX_QUEUED} requests already wait.`);
    const transaction = new Transaction(request);
    transaction.forgetSignal = onAbort(signal, () => this.#abandon(transaction, signal!.reason));
    if (this.#queued.size === 0 && this.#mayStart(transaction)) this.#start(transaction);
    else this.#queued.add(transaction);
    this.#advance();
    return transaction.response.promise;
  }

  /** Takes no more requests, and closes after those under way. */
  protected retire(): void {
    this.#retired = true;
    this.#advance();
  }

  /** Starts the requests that may start, and sets the timeout for what is then awaited. */
  #advance(): void {
    const { wsi } = this;
    if (wsi.data !== this) return;
    this.onCapacity?.();
    for (const next of this.#queued) {
      if (!this.#mayStart(next)) break;
      this.#queued.delete(next);
      this.#start(next);
    }
    const { headerTimeout, bodyTimeout, idleTimeout } = this.#limits;
    const current = this.#active.at(0);
    if (current) wsi.setTimeout(this.#body ? bodyTimeout : current.sent ? headerTimeout : Infinity);
    else if (this.#retired && this.#queued.size === 0) wsi.close();
    else wsi.setTimeout(idleTimeout);
  }

  #mayStart(next: Transaction): boolean {
    if (this.#last || this.wsi.congested || this.#active.length >= this.#pipeline) return false;
    const previous = this.#active.at(-1);
    return !previous || (previous.sent && previous.allowsPipelining && next.allowsPipelining);
  }

  #start(next: Transaction): void {
    this.#active.push(next);
    next.write(this.wsi)?.then(() => this.#advance(), (error) => this.#abandon(next, error));
  }

  /** Once a request is on the wire, the only way to take it back is to cut the connection. */
  #abandon(transaction: Transaction, error: unknown): void {
    transaction.fail(error);
    if (this.#active.includes(transaction)) this.wsi.abort();
    this.#queued.delete(transaction);
  }

  #receive(bytes: Uint8Array): number {
    const { wsi } = this;
    let at = 0;
    try {
      while (at < bytes.length && wsi.reading && wsi.data === this) {
        const next = this.#body ? this.#readBody(this.#body, bytes, at) : this.#readHead(bytes, at);
        if (next === at) break;
        at = next;
      }
    } catch (cause) {
      this.#active[0]?.fail(cause);
      const { message } = cause as Error;
      wsi.abort({ code: "protocol_error", fault: "peer", message, cause });
    }
    return at;
  }

  #readHead(bytes: Uint8Array, at: number): number {
    const start = skipEmptyLines(bytes, at);
    const head = this.#heads.read(bytes, start, "response");
    if (!head) return start;
    const current = this.#active.at(0);
    if (!current) throw new HttpError(400, "The server sent a response that was not asked for.");
    this.#takeHead(current, head);
    return head.end;
  }

  #takeHead(current: Transaction, { startLine, fields }: Head): void {
    const { version, status, statusText } = parseStatusLine(startLine);
    const { method, upgrade, onInterim } = current.request;
    const connection = fieldValue(fields, "connection");
    if (status === 101 || (method === "CONNECT" && status >= 200 && status < 300)) {
      const agreed = status !== 101 || (upgrade?.protocol && listHas(connection, "upgrade") &&
        listHas(fieldValue(fields, "upgrade"), upgrade.protocol));
      if (!upgrade || !agreed) {
        throw new HttpError(400, "The server switched to a protocol that was not asked for.");
      }
      const response = { version, status, statusText, fields, body: undefined, switched: true };
      upgrade.switched(response, this.wsi);
      current.response.resolve(response);
      this.#active.shift()!.finish();
      return this.#leave(DONE);
    }
    if (status < 200) {
      if (++this.#interim > MAX_INTERIM) throw new HttpError(400, "Too many interim responses.");
      if (status === 100) current.proceed();
      return onInterim?.(status, fields);
    }
    const hasContent = mayHaveContent(method, status);
    const framing = hasContent ? declaredFraming(fields, version) ?? "close" : 0;
    this.#interim = 0;
    this.#last ||= framing === "close" || current.closes || !persists(connection, version);
    const body = current.body = hasContent ? this.#createBody(current) : undefined;
    current.response.resolve({ version, status, statusText, fields, body, switched: false });
    this.#body = new BodyReader(framing, this.#heads, Infinity);
    if (this.#body.done) this.#complete();
    else this.#advance();
  }

  #createBody(transaction: Transaction): IncomingBody {
    return new IncomingBody({
      pause: () => this.wsi.pause(),
      resume: () => {
        this.wsi.resume();
        if (this.#body) this.wsi.setTimeout(this.#limits.bodyTimeout);
      },
      cancelled: () => this.#abandon(transaction, undefined),
    });
  }

  #readBody(reader: BodyReader, bytes: Uint8Array, at: number): number {
    const end = reader.read(bytes, at, this.#active[0].body!);
    if (reader.done) this.#complete();
    else this.wsi.setTimeout(this.#limits.bodyTimeout);
    return end;
  }

  /** The current response is complete. */
  #complete(): void {
    const current = this.#active.shift()!;
    const { trailers } = this.#body!;
    this.#body = undefined;
    current.body?.end(trailers);
    current.finish();
    // A server that answers before it has the whole request does not want the rest.
    this.#last ||= !current.sent;
    if (!current.sent) this.wsi.abort(DONE);
    else if (this.#last) this.wsi.close();
    else this.#advance();
  }

  #end(): void {
    // RFC 9112 §9.8: without close_notify, a body that ends at the close may have been cut.
    if (this.#body?.endsAtClose && !this.wsi.tls?.truncated) this.#complete();
    if (this.#active.length > 0) this.wsi.abort(CUT_SHORT);
    else this.wsi.close();
  }

  #timeout(): void {
    const { wsi } = this;
    const { headerTimeout, bodyTimeout } = this.#limits;
    if (!wsi.reading || wsi.buffered > 0) this.#advance();
    else if (this.#body) wsi.abort(timedOut("the response's body", "bodyTimeout", bodyTimeout));
    else if (this.#active[0]) wsi.abort(timedOut("the response", "headerTimeout", headerTimeout));
    else wsi.close();
  }

  /** The connection has closed, or now speaks another protocol. */
  #leave(reason: CloseReason): void {
    this.#last = true;
    for (const transaction of this.#active.splice(0)) {
      transaction.fail(new ConnectionError(reason.fault === "none" ? CUT_SHORT : reason));
    }
    for (const transaction of this.#queued) {
      transaction.fail(notSent("the connection closed first."));
    }
    this.#queued.clear();
    this.ended(reason);
  }
}
