import { type CloseReason, ConnectionError, Sul } from "@netrole/core";
import { DONE, timedOut } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import {
  type ClientResponse,
  fieldValue,
  IncomingBody,
  listHas,
  mayHaveContent,
  NO_FIELDS,
  sendStream,
} from "@netrole/http/internal";
import type { Call } from "./client_call.ts";
import type { ErrorCode } from "./frame.ts";
import { malformed, parseResponse } from "./incoming_head.ts";
import type { Link } from "./link.ts";
import { Stream } from "./stream.ts";

/** Microseconds to wait for 100 Continue, which a server need not send (RFC 9110 §10.1.1). */
const CONTINUE_WAIT = 1_000_000;
/** The most interim responses before a final one. */
const MAX_INTERIM = 100;

/** One request, at the client. */
export class ClientStream extends Stream {
  readonly resetCode: ErrorCode = "CANCEL";
  readonly #call: Call;
  /** The final response's status, once it has come. */
  #status = 0;
  #interim = 0;
  /** Stops the request's body. */
  #stop: AbortController | undefined;
  #continue: (() => void) | undefined;

  constructor(link: Link, id: number, call: Call) {
    super(link, id);
    this.#call = call;
    call.abandon = (reason) => this.#abandon(reason);
  }

  /** Sends the request. */
  start(): void {
    const { fields, length, request: { body, trailers, upgrade } } = this.#call;
    const expects = listHas(fieldValue(fields, "expect"), "100-continue");
    if (!upgrade && body instanceof Uint8Array && !trailers && !expects) {
      return this.sendWhole(fields, body, body.length, true);
    }
    this.sendHeaders(fields, false, upgrade ? undefined : length);
    if (upgrade) this.watch();
    else this.#upload(expects).catch((error) => this.#abandon(error));
  }

  cancelled(): void {
    this.wsi.abort();
  }

  override receiveHeaders(block: readonly Field[], ends: boolean): void {
    if (this.#status !== 0) return super.receiveHeaders(block, ends);
    const { status, fields, length } = parseResponse(block);
    const { method, upgrade, onInterim } = this.#call.request;
    if (status < 200) {
      if (ends || ++this.#interim > MAX_INTERIM) throw malformed("only interim responses");
      if (status === 100) this.#continue?.();
      return this.#guard(() => onInterim?.(status, fields));
    }
    this.#status = status;
    const switched = upgrade !== undefined && status < 300;
    if (!switched && mayHaveContent(method, status)) {
      this.body = new IncomingBody(this);
      this.expected = length;
    }
    const { body } = this;
    const response: ClientResponse = {
      version: "2",
      status,
      statusText: "",
      fields,
      body,
      switched,
    };
    if (switched) {
      this.#guard(() => {
        upgrade.switched(response, this.wsi);
        this.switched = true;
        this.#call.forgetSignal();
      });
    }
    this.#call.response.resolve(response);
    this.watch();
  }

  override receiveData(bytes: Uint8Array): void {
    if (this.#status === 0) throw malformed("a body before its response");
    super.receiveData(bytes);
  }

  override receiveEnd(): void {
    if (this.#status === 0) throw malformed("the end of a stream with no response");
    super.receiveEnd();
    // A server that refuses before it has the whole request does not want the rest.
    if (this.#status >= 300) this.wsi.abort(DONE);
  }

  protected take(bytes: Uint8Array): number {
    this.body?.push(bytes);
    this.watch();
    return bytes.length;
  }

  watch(): void {
    if (this.switched) return;
    const { headerTimeout, bodyTimeout } = this.link.limits;
    const sent = this.localEnded || this.#call.request.upgrade;
    if (this.#status === 0) this.wsi.setTimeout(sent ? headerTimeout : Infinity);
    else this.wsi.setTimeout(this.remoteEnded ? Infinity : bodyTimeout);
  }

  protected timeout(): void {
    const { headerTimeout, bodyTimeout } = this.link.limits;
    if (this.stops > 0) this.watch();
    else if (this.#status === 0) {
      this.wsi.abort(timedOut("the response", "headerTimeout", headerTimeout));
    } else this.wsi.abort(timedOut("the response's body", "bodyTimeout", bodyTimeout));
  }

  protected closed(reason: CloseReason): void {
    const complete = this.#status !== 0 && this.body?.settled !== false;
    // A request that has been answered was acted on, whatever the server says later.
    const late = this.#status !== 0 && reason.code === "not_sent";
    this.#fail(complete ? undefined : new ConnectionError(late ? DISOWNED : reason));
  }

  async #upload(expects: boolean): Promise<void> {
    const { body, trailers } = this.#call.request;
    const { wsi } = this;
    const { signal } = this.#stop = new AbortController();
    if (expects) {
      const impatience = new Sul(wsi.context.scheduler, () => this.#continue!());
      impatience.schedule(CONTINUE_WAIT);
      await new Promise<void>((resolve) => this.#continue = resolve);
      impatience.cancel();
    }
    const finish = (): void => this.sendEnd(trailers?.() ?? NO_FIELDS);
    const whole = (bytes: Uint8Array): void => {
      this.sendBody(bytes);
      finish();
    };
    if (body instanceof Uint8Array) return whole(body);
    await sendStream(body, {
      context: wsi.context,
      signal,
      get ready(): Promise<void> {
        return wsi.ready;
      },
      whole,
      begin(): void {},
      write: (bytes) => this.sendBody(bytes),
      finish,
    });
  }

  /** Runs the caller's code, whose failure is that of this request alone. */
  #guard(task: () => void): void {
    try {
      task();
    } catch (error) {
      this.#abandon(error);
    }
  }

  #abandon(error: unknown): void {
    this.#fail(error);
    this.wsi.abort();
  }

  /** Stops sending, and fails whatever of the response is still awaited. */
  #fail(error: unknown): void {
    this.#call.fail(error);
    this.body?.fail(error);
    this.#stop?.abort(error);
    this.#continue?.();
  }
}

const DISOWNED: CloseReason = {
  code: "reset",
  fault: "peer",
  message: "The server refused the stream in the middle of its response.",
};
