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
import { BodyWriter, writeMessage } from "./message_writer.ts";
import { OutgoingHead } from "./outgoing_head.ts";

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
  readonly #head: OutgoingHead;
  #stop: AbortController | undefined;
  #continue: (() => void) | undefined;

  /** It throws if the request cannot be sent, before the connection is touched. */
  constructor(request: ClientRequest) {
    this.request = request;
    const { method, authority, fields } = request;
    const hasHost = fieldValue(fields, "host") !== undefined;
    const { length } = this.#head = new OutgoingHead(
      `${method} ${request.target} HTTP/1.1`,
      hasHost ? fields : [["Host", authority], ...fields],
    );
    const { body, target, trailers } = request;
    checkTarget(target);
    if (body instanceof Uint8Array && (length ?? body.length) !== body.length) {
      throw lengthMismatch(length!, body.length);
    }
    if (trailers) this.#head.length = undefined;
  }

  /** Whether it asks the server to close afterwards. */
  get closes(): boolean {
    return listHas(this.#head.connection, "close");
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
      writeMessage(wsi, this.#complete(body.length), body, true);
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
    const known = body instanceof Uint8Array && !trailers ? body.length : this.#head.length;
    let writer: BodyWriter | undefined;
    const begin = (framing: Framing = known ?? "chunked"): void => {
      if (!writer) writeMessage(wsi, this.#complete(framing));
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

  /** Adds the fields that the connection decides. */
  #complete(framing: Framing): OutgoingHead {
    const { method, upgrade } = this.request;
    const head = this.#head;
    if (upgrade?.protocol) head.add("Upgrade", upgrade.protocol).add("Connection", "Upgrade");
    else if (head.connection) head.add("Connection", head.connection);
    // RFC 9110 §8.6: a length of 0 is sent only where the method expects content.
    if (framing !== 0 || /^(?:POST|PUT|PATCH)$/.test(method)) head.addFraming(framing);
    return head;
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
