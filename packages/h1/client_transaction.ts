import { Sul, type Wsi } from "@netrole/core";
import {
  checkTarget,
  type ClientRequest,
  type ClientResponse,
  fieldValue,
  type IncomingBody,
  lengthMismatch,
  listHas,
  NO_FIELDS,
  sendStream,
} from "@netrole/http/internal";
import type { Framing } from "./framing.ts";
import { BodyWriter, FieldLines, framingLine, writeMessage } from "./message_writer.ts";

/** Microseconds to wait for 100 Continue, which a server need not send (RFC 9110 §10.1.1). */
const CONTINUE_WAIT = 1_000_000;
const IDEMPOTENT = ["GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE"];

/** One request that a client makes, from its place in the queue to the end of its response. */
export class Transaction {
  readonly request: ClientRequest;
  readonly response: PromiseWithResolvers<ClientResponse> = Promise.withResolvers();
  /** The response's body, once its head has come. */
  body: IncomingBody | undefined;
  /** Whether all of the request has been written. */
  sent = false;
  /** Stops listening to the request's signal. */
  forgetSignal: () => void = () => {};
  readonly #lines: FieldLines;
  #stop: AbortController | undefined;
  #continue: (() => void) | undefined;

  /** It throws if the request cannot be sent, before the connection is touched. */
  constructor(request: ClientRequest) {
    this.request = request;
    const { length } = this.#lines = new FieldLines(request.fields);
    const { body, target, trailers } = request;
    checkTarget(target);
    if (body instanceof Uint8Array && (length ?? body.length) !== body.length) {
      throw lengthMismatch(length!, body.length);
    }
    if (trailers) this.#lines.length = undefined;
  }

  /** Whether it asks the server to close afterwards. */
  get closes(): boolean {
    return listHas(this.#lines.connection, "close");
  }

  /** Whether another request may be sent before its response has come (RFC 9112 §9.3.2). */
  get allowsPipelining(): boolean {
    return IDEMPOTENT.includes(this.request.method) && !this.request.upgrade && !this.closes;
  }

  /** Writes the request. The promise, if there is one, settles when its body has been written. */
  write(wsi: Wsi): Promise<void> | undefined {
    const { body, fields, trailers } = this.request;
    const expects = listHas(fieldValue(fields, "expect"), "100-continue");
    if (body instanceof Uint8Array && !trailers && !expects) {
      writeMessage(wsi, this.#head(body.length), body, true);
      this.sent = true;
      return undefined;
    }
    return this.#stream(wsi, expects);
  }

  /** The server has asked for the body. */
  proceed(): void {
    this.#continue?.();
  }

  /** Stops sending, and fails whatever of the response is still awaited. */
  fail(error: unknown): void {
    this.response.reject(error);
    this.body?.fail(error);
    this.finish(error);
  }

  /** Lets go of all that it holds. */
  finish(reason?: unknown): void {
    this.forgetSignal();
    this.#stop?.abort(reason);
    this.proceed();
  }

  async #stream(wsi: Wsi, expects: boolean): Promise<void> {
    const { body, trailers } = this.request;
    const { signal } = this.#stop = new AbortController();
    const known = body instanceof Uint8Array && !trailers ? body.length : this.#lines.length;
    let writer: BodyWriter | undefined;
    const begin = (framing: Framing = known ?? "chunked"): void => {
      if (!writer) writeMessage(wsi, this.#head(framing));
      writer ??= new BodyWriter(wsi, framing);
    };
    const finish = (): void => {
      writer!.end(trailers?.() ?? NO_FIELDS);
      this.sent = true;
    };
    if (expects) {
      begin();
      const impatience = new Sul(wsi.context.scheduler, () => this.proceed());
      impatience.schedule(CONTINUE_WAIT);
      await new Promise<void>((resolve) => this.#continue = resolve);
      impatience.cancel();
    }
    await sendStream(body instanceof Uint8Array ? streamOf(body) : body, {
      context: wsi.context,
      signal,
      get ready(): Promise<void> {
        return wsi.ready;
      },
      whole(bytes: Uint8Array): void {
        begin(trailers ? "chunked" : known ?? bytes.length);
        writer!.write(bytes);
        finish();
      },
      begin,
      write: (bytes) => writer!.write(bytes),
      finish,
    });
  }

  #head(framing: Framing): string {
    const { method, target, authority, upgrade } = this.request;
    const { text, hasHost, connection } = this.#lines;
    let head = `${method} ${target} HTTP/1.1\r\n${hasHost ? "" : `Host: ${authority}\r\n`}${text}`;
    if (upgrade?.protocol) head += `Upgrade: ${upgrade.protocol}\r\nConnection: Upgrade\r\n`;
    else if (connection) head += `Connection: ${connection}\r\n`;
    // RFC 9110 §8.6: a length of 0 is sent only where the method expects content.
    if (framing !== 0 || /^(?:POST|PUT|PATCH)$/.test(method)) head += framingLine(framing);
    return `${head}\r\n`;
  }
}

function streamOf(bytes: Uint8Array): ReadableStream<Uint8Array> {
  return new ReadableStream({
    start(controller): void {
      controller.enqueue(bytes);
      controller.close();
    },
  });
}
