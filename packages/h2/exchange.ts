import type { SendResult } from "@netrole/core";
import { utf8Length } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import {
  announceRefusal,
  httpDate,
  lengthMismatch,
  mayHaveContent,
  type RequestHead,
  ServerExchange,
} from "@netrole/http/internal";
import { OutgoingHead } from "./outgoing_head.ts";
import type { Stream } from "./stream.ts";

const OK: Field = [":status", "200"];

function statusField(status: number): Field {
  return status === 200 ? OK : [":status", String(status)];
}

/** An exchange as HTTP/2 writes it. */
export class H2Exchange extends ServerExchange {
  readonly #stream: Stream;
  #hasContent = true;

  constructor(stream: Stream, head: RequestHead) {
    super(stream.wsi, head);
    this.#stream = stream;
  }

  /** Takes the exchange from its handler over a bad request, with a response if none has started. */
  reject(status: number, error: Error): void {
    const { phase } = this;
    this.lose(error);
    if (phase === "streaming") this.wsi.abort();
    if (phase !== "waiting") return;
    const text = `${error.message}\n`;
    const added = announceRefusal({ wsi: this.wsi, exchange: this, status, text });
    this.writeWhole(status, [["content-type", "text/plain; charset=utf-8"], ...added], text);
  }

  protected writeInterim(status: number, fields: readonly Field[]): void {
    this.#stream.sendHeaders(new OutgoingHead([statusField(status)], fields).fields, false);
  }

  protected writeWhole(
    status: number,
    fields: readonly Field[],
    body: string | Uint8Array,
    lasting: boolean = false,
  ): void {
    const head = this.#head(status, fields);
    const size = typeof body === "string" ? utf8Length(body) : body.length;
    if (!mayHaveContent(this.method, status)) {
      const length = head.length ?? (size > 0 && this.method === "HEAD" ? size : undefined);
      return this.#stream.sendHeaders(this.#withLength(head, status, length), true);
    }
    if ((head.length ?? size) !== size) throw lengthMismatch(head.length!, size);
    this.#stream.sendWhole(this.#withLength(head, status, size), body, size, lasting);
  }

  protected writeHead(status: number, fields: readonly Field[]): void {
    const head = this.#head(status, fields);
    this.#hasContent = mayHaveContent(this.method, status);
    const promised = this.#hasContent ? head.length : undefined;
    this.#stream.sendHeaders(this.#withLength(head, status, head.length), false, promised);
  }

  protected writeBody(bytes: Uint8Array): SendResult {
    return this.#hasContent ? this.#stream.sendBody(bytes) : "ok";
  }

  protected writeEnd(trailers: readonly Field[]): void {
    this.#stream.sendEnd(trailers);
  }

  protected writeSwitch(_protocol: string, fields: readonly Field[]): void {
    const stream = this.#stream;
    stream.sendHeaders(new OutgoingHead([OK], fields).fields, false);
    stream.switched = true;
    if (stream.remoteEnded) stream.child.receiveEnd();
  }

  protected responded(): void {
    // What waited for a switch is now to be dropped.
    if (this.head.upgrade !== undefined) this.wsi.resume();
    if (!this.#stream.remoteEnded) this.#stream.watch();
  }

  #head(status: number, fields: readonly Field[]): OutgoingHead {
    // Here any 2xx agrees to a switch (RFC 8441 §5), which a handler that sends a page never meant.
    const declines = this.head.upgrade !== undefined && status < 300;
    const head = new OutgoingHead([statusField(declines ? 400 : status)], fields);
    if (!head.hasDate) head.fields.push(["date", httpDate(this.wsi.context.date())]);
    return head;
  }

  #withLength({ fields }: OutgoingHead, status: number, length: number | undefined): Field[] {
    // RFC 9110 §8.6: 204 never has a length.
    if (length !== undefined && status !== 204) fields.push(["content-length", String(length)]);
    return fields;
  }
}
