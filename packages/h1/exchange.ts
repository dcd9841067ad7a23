import type { SendResult, Wsi } from "@netrole/core";
import { utf8Length } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import {
  lengthMismatch,
  listHas,
  mayHaveContent,
  NO_FIELDS,
  reasonPhrase,
  ServerExchange,
} from "@netrole/http/internal";
import type { Framing } from "./framing.ts";
import { BodyWriter, writeMessage } from "./message_writer.ts";
import { OutgoingHead } from "./outgoing_head.ts";
import type { H1RequestHead } from "./parse_head.ts";

/** An exchange's connection. */
export interface ExchangeHost {
  /** A part of the response was written. */
  wrote(): void;
  /** The response is complete. */
  responded(): void;
}

/** A status line, with the usual reason phrase unless one is given. */
export function statusLine(status: number, statusText: string = ""): string {
  if (status === 200 && statusText === "") return "HTTP/1.1 200 OK";
  return `HTTP/1.1 ${status} ${statusText || reasonPhrase(status)}`;
}

/** An exchange as HTTP/1.1 writes it. */
export class H1Exchange extends ServerExchange {
  /** Whether the connection will be used again. */
  keepAlive: boolean;
  /** Whether the client holds its body back until it is sent 100 Continue. */
  owesContinue: boolean;
  readonly #host: ExchangeHost;
  #writer: BodyWriter | undefined;

  constructor(wsi: Wsi, head: H1RequestHead, host: ExchangeHost) {
    super(wsi, head);
    this.keepAlive = head.keepAlive;
    this.owesContinue = head.expectsContinue;
    this.#host = host;
  }

  /** Asks for the body, if the client waits for that and it is not too late. */
  askForBody(): void {
    if (this.owesContinue && this.phase === "waiting") this.writeInterim(100, NO_FIELDS);
  }

  protected writeInterim(status: number, fields: readonly Field[]): void {
    if (status === 100) this.owesContinue = false;
    if (this.version === "1.0") return;
    writeMessage(this.wsi, new OutgoingHead(statusLine(status), fields));
  }

  protected writeWhole(
    status: number,
    fields: readonly Field[],
    body: string | Uint8Array,
    lasting: boolean,
    statusText: string,
  ): void {
    const head = new OutgoingHead(statusLine(status, statusText), fields);
    const size = typeof body === "string" ? utf8Length(body) : body.length;
    if (!mayHaveContent(this.method, status)) {
      const length = head.length ?? (size > 0 && this.method === "HEAD" ? size : undefined);
      return writeMessage(this.wsi, this.#complete(head, status, length));
    }
    if ((head.length ?? size) !== size) throw lengthMismatch(head.length!, size);
    writeMessage(this.wsi, this.#complete(head, status, size), body, lasting);
  }

  protected writeHead(status: number, fields: readonly Field[], statusText: string): void {
    const head = new OutgoingHead(statusLine(status, statusText), fields);
    let framing: Framing | undefined = head.length;
    if (mayHaveContent(this.method, status)) {
      framing ??= this.version === "1.0" ? "close" : "chunked";
      this.#writer = new BodyWriter(this.wsi, framing);
    }
    writeMessage(this.wsi, this.#complete(head, status, framing));
  }

  protected writeBody(bytes: Uint8Array): SendResult {
    this.#host.wrote();
    return this.#writer?.write(bytes) ?? "ok";
  }

  protected writeEnd(trailers: readonly Field[]): void {
    this.#writer?.end(trailers);
  }

  protected writeSwitch(protocol: string, fields: readonly Field[]): void {
    const head = new OutgoingHead(statusLine(101), fields);
    if (!head.hasUpgrade) head.add("Upgrade", protocol);
    writeMessage(this.wsi, head.add("Connection", "Upgrade"));
  }

  protected responded(): void {
    this.#host.responded();
  }

  /** Adds the fields that the connection decides. */
  #complete(head: OutgoingHead, status: number, framing?: Framing): OutgoingHead {
    // A client that was never asked for its body may send it or not, so nothing can follow.
    this.keepAlive &&= framing !== "close" && !this.owesContinue && !this.wsi.site.draining &&
      !this.wsi.site.retired && !listHas(head.connection, "close");
    // RFC 9110 §8.6: 204 never has a length.
    if (framing !== undefined && status !== 204) head.addFraming(framing);
    if (head.hasUpgrade) head.add("connection", "upgrade");
    if (!this.keepAlive) head.add("connection", "close");
    else if (this.version === "1.0") head.add("connection", "keep-alive");
    return head.addDate(this.wsi.context);
  }
}
