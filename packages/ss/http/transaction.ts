import { ConnectionError } from "@netrole/core";
import { type AbortSource, EMPTY } from "@netrole/core/internal";
import {
  type ClientResponse,
  fieldValue,
  type IncomingBody,
  NO_FIELDS,
} from "@netrole/http/internal";
import { END, RELATED_START, START, WHOLE } from "../backend.ts";
import type { Ending, Link, LinkHost } from "../client/binding.ts";
import { Stopwatch } from "../client/stopwatch.ts";
import { StreamError } from "../errors.ts";
import { boundaryOf, PartSplitter } from "./part_splitter.ts";
import { type HttpVersion, Pool, type Pooled } from "./pool.ts";
import { Upload } from "./upload.ts";
import { receiveFields, Visit } from "./visit.ts";

const TAKES_BODY = ["POST", "PUT", "PATCH"];
/** RFC 9110 §9.2.2: these may be sent again, even if the server might have acted on them. */
const IDEMPOTENT = ["GET", "HEAD", "OPTIONS", "PUT", "DELETE"];
/** How often a request moves at once from a connection that was closing, outside the backoff. */
const MAX_MOVES = 10;

/** One request and its response, through any redirects, over either version of HTTP. */
export class Transaction implements Link, AbortSource {
  // It is its requests' signal too, since a real one costs as much as a small request.
  aborted = false;
  reason: unknown;
  #onAbort: (() => void)[] = [];

  answered = false;
  readonly #host: LinkHost;
  readonly #version: HttpVersion;
  #method: string;
  #upload: Upload | undefined;
  /** Set while the first payload is awaited. */
  #begin: (() => void) | undefined;
  #pooled: Pooled | undefined;
  #holding = false;
  #connected = false;
  /** Whether the server may have acted on the request. */
  #sent = false;
  #stopwatch: Stopwatch | undefined;

  constructor(host: LinkHost, version: HttpVersion) {
    this.#host = host;
    this.#version = version;
    this.#method = host.type.http_method ?? "GET";
    if (host.carried instanceof Upload) this.#adopt(host.carried);
  }

  get writable(): boolean {
    return this.#upload ? this.#upload.writable : this.#begin !== undefined;
  }

  get unsettled(): boolean {
    return this.#upload !== undefined && !this.answered;
  }

  async open(): Promise<void> {
    const host = this.#host;
    this.#stopwatch = Stopwatch.for(host);
    try {
      if (!this.#upload && (TAKES_BODY.includes(this.#method) || host.wantsWrite)) {
        await this.#awaitBody();
      }
      if (!host.over) host.ended(await this.#exchange());
    } catch (error) {
      host.ended(this.#failed(error as Error));
    }
  }

  write(bytes: Uint8Array, flags: number, length: number | undefined): void {
    const { runtime, type, metadata } = this.#host;
    if (!this.#upload) this.#adopt(new Upload(runtime.policy, type, metadata));
    this.#upload!.write(bytes, flags, length);
    this.#begin?.();
  }

  adjust(): void {
    const holding = this.#pooled !== undefined && this.#host.referenced;
    if (holding !== this.#holding) this.#pooled!.hold(holding ? 1 : -1);
    this.#holding = holding;
  }

  close(): void {
    this.#begin?.();
    this.aborted = true;
    this.#letGo();
  }

  throwIfAborted(): void {
    if (this.aborted) throw this.#why();
  }

  addEventListener(_: "abort", listener: () => void): void {
    this.#onAbort.push(listener);
  }

  removeEventListener(_: "abort", listener: () => void): void {
    this.#onAbort = this.#onAbort.filter((other) => other !== listener);
  }

  #why(): unknown {
    return this.reason ??= new StreamError("destroyed", "The transaction was given up.");
  }

  #adopt(upload: Upload): void {
    this.#upload = upload;
    upload.rewind();
    upload.onRoom = () => this.#host.writable();
  }

  /** Connects first, so that a pull for the body comes only once it can be sent. */
  async #awaitBody(): Promise<void> {
    const host = this.#host;
    const visit = new Visit(host, host.metadata);
    await visit.authorize();
    await this.#take(visit);
    const begun = new Promise<void>((resolve) => this.#begin = resolve);
    // A pull for a GET is only a way to start it, as it is in libwebsockets.
    const required = this.#method !== "GET" && this.#method !== "HEAD";
    if (required) {
      this.#connected = true;
      host.state("CONNECTED", { expectsMessage: true });
    }
    host.writable();
    if (required) await begun;
    this.#begin = undefined;
    // The metadata may have changed the route meanwhile, or the server closed the connection.
    this.#letGo();
  }

  async #take(visit: Visit): Promise<Pooled> {
    const host = this.#host;
    this.throwIfAborted();
    const pooled = this.#pooled = await host.runtime.shared(Pool)
      .take(host, this.#version, visit, this.#stopwatch);
    if (this.aborted) this.#letGo();
    this.throwIfAborted();
    this.adjust();
    return pooled;
  }

  /** Stops whatever is under way on its connection, and gives that back. */
  #letGo(): void {
    if (this.#onAbort.length > 0) {
      this.#why();
      for (const listener of this.#onAbort.splice(0)) listener();
    }
    if (this.#holding) this.#pooled!.hold(-1);
    this.#pooled?.release();
    this.#pooled = undefined;
    this.#holding = false;
  }

  async #exchange(): Promise<Ending> {
    const host = this.#host;
    const visit = new Visit(host, this.#upload?.metadata ?? host.metadata);
    for (let upload = this.#upload;;) {
      const response = await this.#send(visit, upload);
      const { status, fields } = response;
      const kept = visit.keepCookies(fields);
      if (kept) await kept;
      const method = this.#method;
      // The Fetch standard's rules, which servers rely on.
      const asGet = status === 303
        ? method !== "HEAD"
        : (status === 301 || status === 302) && method === "POST";
      const intact = upload?.intact ?? true;
      const busy = intact ? visit.busy(status, fields) : undefined;
      if (busy) return { ...busy, carried: this.#upload?.intact ? this.#upload : undefined };
      if ((asGet || intact) && visit.follows(status, fields)) {
        if (asGet) [this.#method, upload] = ["GET", undefined];
      } else if (!intact || !visit.renews(status)) return await this.#receive(response);
      this.#letGo();
    }
  }

  async #send(visit: Visit, upload: Upload | undefined): Promise<ClientResponse> {
    const method = this.#method;
    const { url } = visit;
    // Having trailers, even none, keeps a role from working the length out for itself.
    const trailers = upload && this.#host.type.http_no_content_length ? () => NO_FIELDS : undefined;
    for (let moves = 0;; moves++) {
      const own = upload?.fields ?? NO_FIELDS;
      let body = upload?.take() ?? EMPTY;
      const pending = visit.fields(method, own, body instanceof Uint8Array ? body : undefined);
      const fields = Array.isArray(pending) ? pending : await pending;
      if (trailers && body instanceof Uint8Array) body = streamOf(body);
      const pooled = await this.#take(visit);
      const { used } = pooled;
      const sentBefore = this.#sent;
      pooled.used = this.#sent = true;
      try {
        const target = url.pathname + url.search;
        const request = {
          method,
          authority: url.host,
          target,
          fields,
          body,
          trailers,
          signal: this,
        };
        return await pooled.session.send(request);
      } catch (error) {
        if (!(error instanceof ConnectionError)) throw error;
        if (error.code === "not_sent") this.#sent = sentBefore;
        // The server closed an idle connection just as the request left (RFC 9112 §9.3.1).
        const crossed = used && error.code !== "timeout" && IDEMPOTENT.includes(method);
        const repeatable = (error.code === "not_sent" || crossed) && (upload?.intact ?? true);
        if (!repeatable || moves >= MAX_MOVES) throw error;
        this.#letGo();
      }
    }
  }

  async #receive({ status, fields, body }: ClientResponse): Promise<Ending> {
    const host = this.#host;
    const { type } = host;
    this.#stopwatch?.report(this.#pooled?.session.wsi.remoteAddress, status);
    receiveFields(host, fields);
    this.#connect();
    const expected = type.http_expect ? status === type.http_expect : status >= 200 && status < 300;
    const accepted = expected && !(type.http_fail_redirect && status >= 300 && status < 400);
    this.answered = true;
    host.settled(accepted ? undefined : { status });
    if (status in type.http_resp_map) host.state(type.http_resp_map[status], { status });
    if (type.long_poll) host.proven();
    const boundary = type.http_multipart_ss_in
      ? boundaryOf(fieldValue(fields, "content-type") ?? "")
      : undefined;
    try {
      if (body && boundary) await this.#receiveParts(body, boundary);
      else if (body) {
        const whole = host.paused ? undefined : body.takeWhole();
        if (!whole) await this.#receiveBody(body);
        else if (host.admit(whole.length) < whole.length) await this.#ration(whole, WHOLE);
        else if (whole.length > 0) host.data(whole, WHOLE, true);
      }
    } catch (cause) {
      const error = cause as Error;
      const repeatable = error instanceof ConnectionError && !this.#upload &&
        IDEMPOTENT.includes(this.#method);
      return repeatable ? { error, status } : { error, status, ack: "QOS_NACK_REMOTE" };
    }
    host.proven();
    return { status, ack: accepted ? "QOS_ACK_REMOTE" : "QOS_NACK_REMOTE" };
  }

  async #receiveBody(body: IncomingBody): Promise<void> {
    let flags = START;
    for (let chunk; (chunk = await this.#next(body)); flags = 0) {
      if (this.#host.admit(chunk.length) < chunk.length) await this.#ration(chunk, flags);
      else this.#host.data(chunk, flags, true);
    }
    if (flags !== START) this.#host.data(EMPTY, END, true);
  }

  /** Hands over a payload in the pieces that the stream admits. */
  async #ration(bytes: Uint8Array, flags: number): Promise<void> {
    const host = this.#host;
    for (let size; (size = host.admit(bytes.length)) < bytes.length; bytes = bytes.subarray(size)) {
      if (size > 0) {
        host.data(bytes.subarray(0, size), flags & ~END, true);
        flags &= ~START;
      }
      await host.resumed();
    }
    host.data(bytes, flags, true);
  }

  async #receiveParts(body: IncomingBody, boundary: string): Promise<void> {
    const host = this.#host;
    const parts = new PartSplitter(boundary, {
      head: (fields) => receiveFields(host, fields),
      data: (bytes, flags) => host.data(bytes, flags, false),
    });
    host.data(EMPTY, RELATED_START, true);
    for (let chunk; (chunk = await this.#next(body));) parts.push(chunk);
    parts.end();
  }

  #next(body: IncomingBody): Promise<Uint8Array | undefined> {
    this.throwIfAborted();
    return this.#host.paused ? this.#host.resumed().then(() => body.next()) : body.next();
  }

  #connect(): void {
    if (!this.#connected) this.#host.state("CONNECTED");
    this.#connected = true;
  }

  /** What an error before the response means: another try, unless that could do harm. */
  #failed(error: Error): Ending {
    const upload = this.#upload;
    const harmless = !this.#sent || IDEMPOTENT.includes(this.#host.type.http_method ?? "GET");
    const status = error instanceof StreamError ? error.status : undefined;
    const passing = error instanceof ConnectionError || (!this.#sent && status === undefined) ||
      (error as StreamError).code === "auth_failed";
    if (passing && harmless && (upload?.intact ?? true)) {
      return { error, again: true, carried: upload };
    }
    this.#connect();
    return { error, status, ack: "QOS_NACK_REMOTE" };
  }
}

function streamOf(bytes: Uint8Array): ReadableStream<Uint8Array> {
  return new Blob([bytes as Uint8Array<ArrayBuffer>]).stream();
}
