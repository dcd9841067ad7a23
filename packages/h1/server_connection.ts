import { type CloseReason, ConnectionError, type Role, type Wsi } from "@netrole/core";
import { timedOut, utf8Length } from "@netrole/core/internal";
import { HttpError } from "@netrole/http";
import {
  announceRefusal,
  type BodySource,
  type Dispatcher,
  type HttpLimits,
  IncomingBody,
} from "@netrole/http/internal";
import { BodyReader } from "./body_reader.ts";
import { type ExchangeHost, H1Exchange, statusLine } from "./exchange.ts";
import { HeadReader, skipEmptyLines } from "./head_reader.ts";
import { writeMessage } from "./message_writer.ts";
import { OutgoingHead } from "./outgoing_head.ts";
import { parseRequest } from "./parse_head.ts";

/** Bytes of later requests that are taken in while one is answered, so that a close is noticed. */
const PIPELINE_AHEAD = 64 * 1024;
/**
 * A client that has finished sending has usually left, but may be waiting for its response. It is
 * given up on after this many milliseconds in which the handler writes nothing.
 */
const HALF_CLOSE_GRACE = 2000;

const LEFT: CloseReason = {
  code: "client_left",
  fault: "peer",
  message: "The client closed the connection before the exchange was complete.",
};

/** The server's side of one connection. It takes one request at a time, in order. */
export class ServerConnection implements BodySource, ExchangeHost {
  readonly #wsi: Wsi;
  readonly #dispatcher: Dispatcher;
  readonly #limits: HttpLimits;
  readonly #heads: HeadReader;
  /** The exchange under way. It lasts until both its request and its response are complete. */
  #exchange: H1Exchange | undefined;
  /** Set while its body is still arriving. */
  #body: BodyReader | undefined;
  /** Whether the header timeout is running, which more bytes must not put off. */
  #awaitingHead = true;
  #peerEnded = false;
  #reading = false;

  constructor(wsi: Wsi, dispatcher: Dispatcher, limits: HttpLimits) {
    this.#wsi = wsi;
    this.#dispatcher = dispatcher;
    this.#limits = limits;
    this.#heads = new HeadReader(limits.maxHeaderSize);
  }

  static readonly role: Role<ServerConnection> = {
    name: "h1",
    open: (wsi) => wsi.setTimeout(wsi.data.#limits.headerTimeout),
    data: (wsi, bytes) => wsi.data.#receive(bytes),
    end: (wsi) => wsi.data.#end(),
    timeout: (wsi) => wsi.data.#timeout(),
    drain: (wsi) => wsi.data.#drain(),
    closed: (wsi, reason) => wsi.data.#exchange?.lose(new ConnectionError(reason)),
  };

  pause(): void {
    this.#wsi.pause();
  }

  resume(): void {
    this.#wsi.resume();
    if (this.#body) this.#wsi.setTimeout(this.#limits.bodyTimeout);
  }

  started(): void {
    this.#exchange?.askForBody();
    if (this.#body) this.#wsi.setTimeout(this.#limits.bodyTimeout);
  }

  wrote(): void {
    if (this.#peerEnded) this.#wsi.setTimeout(HALF_CLOSE_GRACE);
  }

  responded(): void {
    const { keepAlive, body } = this.#exchange!;
    if (!this.#body || (!keepAlive && body!.settled)) return this.#next();
    this.#wsi.setTimeout(this.#limits.bodyTimeout);
  }

  #receive(bytes: Uint8Array): number {
    const wsi = this.#wsi;
    let at = 0;
    this.#reading = true;
    try {
      while (at < bytes.length && wsi.reading && wsi.data === this) {
        const next = this.#step(bytes, at);
        if (next === at) break;
        at = next;
      }
    } catch (error) {
      if (!(error instanceof HttpError)) throw error;
      const { status, message } = error;
      this.#refuse(status, { code: "protocol_error", fault: "peer", message }, error);
    }
    this.#reading = false;
    if (this.#peerEnded && wsi.data === this && (wsi.reading || at === bytes.length)) this.#end();
    return at;
  }

  #step(bytes: Uint8Array, at: number): number {
    if (this.#body) return this.#readBody(this.#body, bytes, at);
    if (!this.#exchange) return this.#readHead(bytes, at);
    if (bytes.length - at > PIPELINE_AHEAD) this.#wsi.pause();
    return at;
  }

  #readHead(bytes: Uint8Array, at: number): number {
    const wsi = this.#wsi;
    const start = skipEmptyLines(bytes, at);
    const raw = this.#heads.read(bytes, start, "request");
    if (!raw) {
      if (this.#heads.midway && !this.#awaitingHead) wsi.setTimeout(this.#limits.headerTimeout);
      this.#awaitingHead ||= this.#heads.midway;
      return start;
    }
    const head = parseRequest(raw, wsi.tls !== undefined);
    const exchange = new H1Exchange(wsi, head, this);
    if (head.framing !== 0) {
      this.#body = new BodyReader(head.framing, this.#heads, this.#limits.maxBodySize);
      exchange.body = new IncomingBody(this);
    }
    this.#exchange = exchange;
    this.#awaitingHead = false;
    wsi.setTimeout(this.#body && !head.expectsContinue ? this.#limits.bodyTimeout : Infinity);
    // The body that came with the head is taken first, so that a bad one never reaches a handler.
    const end = this.#body ? this.#readBody(this.#body, bytes, raw.end) : raw.end;
    this.#dispatcher.dispatch(exchange);
    return end;
  }

  #readBody(reader: BodyReader, bytes: Uint8Array, at: number): number {
    const exchange = this.#exchange!;
    const end = reader.read(bytes, at, exchange.body!);
    if (reader.done) {
      this.#body = undefined;
      exchange.owesContinue = false;
      exchange.body!.end(reader.trailers);
      if (exchange.phase === "done") this.#next();
      else this.#wsi.setTimeout(Infinity);
    } else if (end > at) {
      this.#wsi.setTimeout(this.#limits.bodyTimeout);
    }
    return end;
  }

  /** The exchange is over: waits for another, or closes. */
  #next(): void {
    const wsi = this.#wsi;
    const { keepAlive } = this.#exchange!;
    this.#exchange = undefined;
    if (!keepAlive || wsi.site.draining) return wsi.close();
    wsi.setTimeout(this.#limits.idleTimeout);
    if (this.#reading) return;
    if (wsi.unread > 0) wsi.resume();
    else if (this.#peerEnded) wsi.close();
  }

  #end(): void {
    this.#peerEnded = true;
    if (!this.#exchange) return this.#wsi.close();
    if (this.#body) return this.#refuse(400, LEFT);
    this.#exchange.notifyLeft(new ConnectionError(LEFT));
    this.#wsi.setTimeout(HALF_CLOSE_GRACE);
  }

  #timeout(): void {
    const wsi = this.#wsi;
    const { headerTimeout, bodyTimeout } = this.#limits;
    if (!this.#exchange) {
      if (this.#heads.midway) {
        this.#refuse(408, timedOut("the head", "headerTimeout", headerTimeout));
      } // Requests that wait behind a slow reader's responses are not idleness.
      else if (wsi.congested) wsi.setTimeout(this.#limits.idleTimeout);
      else wsi.close();
    } else if (!this.#body) {
      if (wsi.buffered > 0) wsi.setTimeout(HALF_CLOSE_GRACE);
      else wsi.abort(LEFT);
    } else if (wsi.reading || (this.#exchange.phase === "done" && !wsi.congested)) {
      this.#refuse(408, timedOut("the body", "bodyTimeout", bodyTimeout));
    } else {
      wsi.setTimeout(bodyTimeout);
    }
  }

  #drain(): void {
    if (!this.#exchange && !this.#heads.midway && this.#wsi.unread === 0) this.#wsi.close();
  }

  /** Ends the connection over a bad request, with a response if none has started. */
  #refuse(status: number, reason: CloseReason, error: Error = new ConnectionError(reason)): void {
    const wsi = this.#wsi;
    const exchange = this.#exchange;
    const phase = exchange?.phase ?? "waiting";
    exchange?.lose(error);
    if (phase === "streaming") return wsi.abort(reason);
    if (phase === "waiting") {
      const body = `${reason.message}\n`;
      const added = announceRefusal({ wsi, exchange, status, text: body });
      const head = new OutgoingHead(statusLine(status), added)
        .add("content-type", "text/plain; charset=utf-8")
        .add("content-length", String(utf8Length(body)))
        .addDate(wsi.context)
        .add("connection", "close");
      writeMessage(wsi, head, body);
    }
    wsi.close(reason);
  }
}
