import {
  type Address,
  type Binary,
  type CloseReason,
  type Role,
  type SendResult,
  type TlsInfo,
  UsageError,
  type Vhost,
  type Wsi,
} from "@netrole/core";
import { Departure } from "./departure.ts";
import { FormError, HttpError } from "./errors.ts";
import type { Exchange, HttpVersion } from "./exchange.ts";
import { type Field, type FieldsInit, fieldValue, NO_FIELDS, toFields } from "./fields.ts";
import type { IncomingBody } from "./incoming_body.ts";
import { announceRefusal } from "./refusals.ts";
import { chunkBytes } from "./send_stream.ts";
import { mayHaveContent } from "./status.ts";

/** A request's head, whichever version of HTTP brought it. */
export interface RequestHead {
  /** The method, as it was sent. */
  readonly method: string;
  /** The request target of RFC 9110 §7.1, not decoded. */
  readonly target: string;
  /** The version of HTTP that brought it. */
  readonly version: HttpVersion;
  /** Its header fields, in order. */
  readonly fields: readonly Field[];
  /** The host and port that it is for, if it says. */
  readonly authority: string | undefined;
  /** The protocols that it asks to switch to, as a list. */
  readonly upgrade: string | undefined;
}

const GAVE_UP: CloseReason = {
  code: "aborted",
  fault: "local",
  message: "The handler gave up on its response.",
};
const PLAIN_TEXT: readonly Field[] = [
  ["content-type", "text/plain; charset=utf-8"],
  ["x-content-type-options", "nosniff"],
];

/** The half of an exchange that every version of HTTP shares. Each role supplies the wire's half. */
export abstract class ServerExchange implements Exchange {
  /** The connection, or on HTTP/2 the stream, that carries it. */
  readonly wsi: Wsi;
  /** The request's head. */
  readonly head: RequestHead;
  /** The site's, unless a server that routes by `Host` has set another. */
  vhost: Vhost;
  /** The request's body, if it has one. The role sets it. */
  body: IncomingBody | undefined = undefined;
  /** How far the response has got. It is `gone` if the connection ended first. */
  phase: "waiting" | "streaming" | "done" | "gone" = "waiting";
  /** Completes an upgrade that a Fetch handler has agreed to, given its response's fields. */
  pendingUpgrade: ((fields: readonly Field[]) => void) | undefined = undefined;
  /** Whether a Fetch handler has been given it. */
  fetched = false;
  #trailers = NO_FIELDS;
  #status = 0;
  /** Whether a streamed response may have no content, and whether a write has ended it for that. */
  #content: "wanted" | "unwanted" | "refused" = "wanted";
  /** Why the client is taken to have left, if it is. */
  #left: Error | undefined;
  #controller: AbortController | undefined;
  #departure: Departure | undefined;
  #completed: PromiseWithResolvers<void> | undefined;

  /** An exchange whose response has not started. */
  constructor(wsi: Wsi, head: RequestHead) {
    this.wsi = wsi;
    this.head = head;
    this.vhost = wsi.site.vhost;
  }

  /** Writes an interim response. */
  protected abstract writeInterim(status: number, fields: readonly Field[]): void;
  /** Writes a whole response. `lasting` says that `body` will never change. */
  protected abstract writeWhole(
    status: number,
    fields: readonly Field[],
    body: string | Uint8Array,
    lasting: boolean,
    statusText: string,
  ): void;
  /** Starts a response whose content follows. */
  protected abstract writeHead(status: number, fields: readonly Field[], statusText: string): void;
  /** Writes a piece of that content. */
  protected abstract writeBody(bytes: Uint8Array): SendResult;
  /** Ends that content, with any trailers. */
  protected abstract writeEnd(trailers: readonly Field[]): void;
  /** Writes the response that agrees to switch to `protocol`. */
  protected abstract writeSwitch(protocol: string, fields: readonly Field[]): void;
  /** The response is complete, and the connection was not switched. */
  protected abstract responded(): void;

  get method(): string {
    return this.head.method;
  }

  get target(): string {
    return this.head.target;
  }

  get version(): HttpVersion {
    return this.head.version;
  }

  get rawHeaders(): readonly Field[] {
    return this.head.fields;
  }

  get trailers(): readonly Field[] {
    return this.body?.trailers ?? NO_FIELDS;
  }

  get remoteAddr(): Address {
    return this.wsi.remoteAddress ?? { transport: "unix", path: "" };
  }

  get tls(): TlsInfo | undefined {
    return this.wsi.tls;
  }

  get ready(): Promise<void> {
    return this.wsi.ready;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#left) this.#controller.abort(this.#left);
    return this.#controller.signal;
  }

  /** A cheaper `signal`, for a request that is passed on. */
  get departure(): Departure {
    this.#departure ??= new Departure();
    if (this.#left) this.#departure.abort(this.#left);
    return this.#departure;
  }

  get completed(): Promise<void> {
    if (!this.#completed) {
      this.#completed = Promise.withResolvers();
      this.#completed.promise.catch(() => {});
      if (this.phase === "done") this.#completed.resolve();
      if (this.phase === "gone") this.#completed.reject(this.#left);
    }
    return this.#completed.promise;
  }

  header(name: string): string | undefined {
    return fieldValue(this.head.fields, name.toLowerCase());
  }

  async read(consume: (chunk: Uint8Array<ArrayBuffer>) => unknown): Promise<void> {
    if (this.body?.started) throw new UsageError("invalid_state", "The body was already read.");
    try {
      for (let chunk; (chunk = await this.body?.next());) await consume(chunk);
    } finally {
      this.body?.cancel();
    }
  }

  inform(status: number, headers?: FieldsInit): void {
    if (status === 101) throw new UsageError("invalid_argument", "101 is sent by an upgrade.");
    checkStatus(status, 100, 199);
    if (this.#isAt("waiting")) this.writeInterim(status, toFields(headers));
  }

  setTrailers(trailers: FieldsInit): void {
    if (this.phase !== "waiting") this.#isAt("streaming");
    this.#trailers = toFields(trailers);
  }

  respond(status: number, headers?: FieldsInit, body: string | Binary = ""): void {
    this.send(status, toFields(headers), typeof body === "string" ? body : chunkBytes(body));
  }

  start(status: number, headers?: FieldsInit): void {
    this.begin(status, toFields(headers));
  }

  /** `respond`, for fields that are known to be valid. */
  send(
    status: number,
    fields: readonly Field[],
    body: string | Uint8Array,
    lasting: boolean = false,
    statusText: string = "",
  ): void {
    checkStatus(status, 200, 999);
    if (!this.#isAt("waiting")) return;
    if (this.#trailers.length > 0) {
      this.begin(status, fields, statusText);
      if (this.#content === "wanted") this.write(body);
      return this.end();
    }
    this.writeWhole(status, fields, body, lasting, statusText);
    this.#status = status;
    this.#finish();
    this.responded();
  }

  /** `start`, for fields that are known to be valid. */
  begin(status: number, fields: readonly Field[], statusText: string = ""): void {
    checkStatus(status, 200, 999);
    if (!this.#isAt("waiting")) return;
    this.writeHead(status, fields, statusText);
    this.#status = status;
    this.phase = "streaming";
    if (!mayHaveContent(this.method, status)) this.#content = "unwanted";
  }

  write(chunk: string | Binary): SendResult {
    if (!this.#isAt("streaming")) return "refused";
    if (this.#content === "wanted") {
      const result = this.writeBody(chunkBytes(chunk));
      // It can never be completed, and a client that has vanished would never end the wait.
      if (result === "refused" && this.wsi.state === "draining") this.abort();
      return result;
    }
    // Nothing would ever hold back or stop an endless body that is not sent, as for a HEAD.
    this.end();
    this.#content = "refused";
    this.#leave(new UsageError("invalid_state", "The response can have no content."));
    return "refused";
  }

  end(): void {
    if (!this.#isAt("streaming")) return;
    this.writeEnd(this.#trailers);
    this.#finish();
    this.responded();
  }

  abort(): void {
    if (this.phase === "done" || this.phase === "gone") return;
    this.wsi.abort(GAVE_UP);
    this.lose(new UsageError("invalid_state", GAVE_UP.message));
  }

  /** Agrees to switch to `protocol`, and starts `role`. Returns false if the client has left. */
  switchTo<Data>(
    protocol: string,
    fields: readonly Field[],
    role: Role<Data>,
    data: Data,
  ): boolean {
    if (!this.#isAt("waiting") || this.wsi.state !== "established") return false;
    this.writeSwitch(protocol, fields);
    this.#finish();
    this.wsi.become(role, data);
    return true;
  }

  /** Answers with a line of plain text. */
  refuse(status: number, message: string, fields: readonly Field[] = NO_FIELDS): void {
    const text = `${message}\n`;
    const added = announceRefusal({ wsi: this.wsi, exchange: this, status, text });
    const own = PLAIN_TEXT.filter(([name]) => fieldValue(added, name) === undefined);
    this.send(status, [...own, ...fields, ...added], text);
  }

  /** A handler threw. The client gets 500, or a cut response if it is too late for that. */
  fail(error: unknown, source: string): void {
    const clientsFault = error instanceof HttpError && error.status < 500 &&
      (this.body?.started || error instanceof FormError);
    const fromLeaving = this.#left &&
      (error === this.#left || (error as Error | undefined)?.name === "AbortError");
    if (!clientsFault && !fromLeaving) this.wsi.context.report(error, source);
    this.#trailers = NO_FIELDS;
    if (this.phase !== "waiting") this.abort();
    else if (clientsFault) this.refuse(error.status, error.message);
    else this.refuse(500, "Internal Server Error");
  }

  /** From the role: the client seems to have left, though a response may still reach it. */
  notifyLeft(error: Error): void {
    if (this.phase !== "done") this.#leave(error);
  }

  /** From the role: no more of the request will come, and no more of the response can go. */
  lose(error: Error): void {
    this.body?.fail(this.#left ?? error);
    if (this.phase === "done") return;
    this.phase = "gone";
    this.notifyLeft(error);
    this.#completed?.reject(this.#left);
  }

  #leave(error: Error): void {
    this.#left ??= error;
    this.#controller?.abort(this.#left);
    this.#departure?.abort(this.#left);
  }

  #finish(): void {
    this.phase = "done";
    this.#completed?.resolve();
    // A handler may read on after it has accepted a request, but one that refuses it has stopped.
    if (this.body && !this.body.settled && (!this.body.started || this.#status >= 300)) {
      this.body.fail(new UsageError("invalid_state", "The response ended with the body unread."));
    }
  }

  /** Whether the response can go on from `phase`. It throws if the caller is out of order. */
  #isAt(phase: "waiting" | "streaming"): boolean {
    if (this.#content === "refused") return false;
    if (this.phase === phase || this.phase === "gone") return this.phase === phase;
    const words = { waiting: "has not started", streaming: "has started", done: "is complete" };
    throw new UsageError("invalid_state", `The response ${words[this.phase]}.`);
  }
}

function checkStatus(status: number, min: number, max: number): void {
  if (Number.isInteger(status) && status >= min && status <= max) return;
  throw new UsageError("invalid_argument", `The status must be ${min} to ${max}, not ${status}.`);
}
