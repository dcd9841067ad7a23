import { type CloseReason, ConnectionError } from "@netrole/core";
import { DONE, timedOut } from "@netrole/core/internal";
import { HttpError } from "@netrole/http";
import { bodyTooLarge, type Dispatcher, IncomingBody, isNamed } from "@netrole/http/internal";
import { H2Exchange } from "./exchange.ts";
import type { ErrorCode } from "./frame.ts";
import type { H2RequestHead } from "./incoming_head.ts";
import type { Link } from "./link.ts";
import { Stream } from "./stream.ts";

// A body that outlasts its response is dropped for this many bytes or milliseconds before the stream
// is reset. RFC 9113 §8.1 allows a reset at once, but some clients then lose the response.
const MAX_DROPPED = 256 * 1024, LINGER = 5000;

/** One request, at the server. */
export class ServerStream extends Stream {
  readonly #head: H2RequestHead;
  readonly #exchange: H2Exchange;
  readonly #maxBodySize: number;
  /** Whether the client holds its body back until it is sent 100 Continue. */
  #owesContinue = false;
  #dropped = 0;

  constructor(link: Link, id: number, head: H2RequestHead, maxBodySize: number) {
    super(link, id);
    this.#head = head;
    this.#exchange = new H2Exchange(this, head);
    this.#maxBodySize = maxBodySize;
  }

  get resetCode(): ErrorCode {
    return this.localEnded ? "NO_ERROR" : this.switched ? "CANCEL" : "INTERNAL_ERROR";
  }

  /** Hands the request to its handler. `ends` says that it has no body. */
  start(dispatcher: Pick<Dispatcher, "dispatch">, ends: boolean): void {
    const exchange = this.#exchange;
    const { length, expect, upgrade } = this.#head;
    if (upgrade === undefined) this.expected = length;
    if (ends) {
      this.receiveEnd();
    } else if (upgrade === undefined) {
      this.body = exchange.body = new IncomingBody(this);
      this.#owesContinue = expect !== undefined;
      this.watch();
    }
    if ((length ?? 0) > this.#maxBodySize) {
      exchange.reject(413, bodyTooLarge(this.#maxBodySize));
    } else if (expect !== undefined && !isNamed(expect, "100-continue")) {
      const message = 'The only Expect that is understood is "100-continue".';
      exchange.reject(417, new HttpError(417, message));
    } else {
      dispatcher.dispatch(exchange);
    }
  }

  started(): void {
    if (this.#owesContinue && this.#exchange.phase === "waiting") this.#exchange.inform(100);
    this.#owesContinue = false;
    this.watch();
  }

  cancelled(): void {
    this.watch();
  }

  protected take(bytes: Uint8Array): number {
    const { body } = this;
    this.#owesContinue = false;
    if (!body && this.#exchange.phase === "waiting") {
      // These are for the role that the stream may switch to.
      this.wsi.pause();
      return 0;
    }
    if (!body || body.settled) {
      if (this.localEnded && (this.#dropped += bytes.length) > MAX_DROPPED) this.wsi.abort(DONE);
    } else if (this.received > this.#maxBodySize) {
      this.#exchange.reject(413, bodyTooLarge(this.#maxBodySize));
    } else {
      body.push(bytes);
      this.watch();
    }
    return bytes.length;
  }

  watch(): void {
    const wanted = this.body?.settled === false;
    if (wanted && !this.#owesContinue) this.wsi.setTimeout(this.link.limits.bodyTimeout);
    else this.wsi.setTimeout(this.localEnded ? LINGER : Infinity);
  }

  protected timeout(): void {
    if (this.body?.settled !== false) return this.localEnded ? this.wsi.abort(DONE) : undefined;
    // Silence is no fault of the client's while this end holds it back.
    if (this.stops > 0 || !this.link.wsi.reading) return this.watch();
    const reason = timedOut("the body", "bodyTimeout", this.link.limits.bodyTimeout);
    this.#exchange.reject(408, new ConnectionError(reason));
    this.watch();
  }

  protected closed(reason: CloseReason): void {
    if (this.#exchange.phase === "done" && this.body?.settled !== false) return;
    this.#exchange.lose(new ConnectionError(reason));
  }
}
