import type { SendResult, Wsi } from "@netrole/core";
import { utf8Length } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import {
  httpDate,
  lengthMismatch,
  listHas,
  mayHaveContent,
  NO_FIELDS,
  reasonPhrase,
  ServerExchange,
} from "@netrole/http/internal";
import type { Framing } from "./framing.ts";
import { BodyWriter, FieldLines, framingLine, writeMessage } from "./message_writer.ts";
import type { H1RequestHead } from "./parse_head.ts";

/** An exchange's connection. */
export interface ExchangeHost {
  /** A part of the response was written. */
  wrote(): void;
  /** The response is complete. */
  responded(): void;
}

function statusLine(status: number, statusText: string = ""): string {
  if (status === 200 && statusText === "") return "HTTP/1.1 200 OK\r\n";
  return `HTTP/1.1 ${status} ${statusText || reasonPhrase(status)}\r\n`;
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
    writeMessage(this.wsi, `${statusLine(status)}${new FieldLines(fields).text}\r\n`);
  }

  protected writeWhole(
    status: number,
    fields: readonly Field[],
    body: string | Uint8Array,
    lasting: boolean,
    statusText: string,
  ): void {
    const lines = new FieldLines(fields);
    const size = typeof body === "string" ? utf8Length(body) : body.length;
    if (!mayHaveContent(this.method, status)) {
      const length = lines.length ?? (size > 0 && this.method === "HEAD" ? size : undefined);
      return writeMessage(this.wsi, this.#head(status, statusText, lines, length));
    }
    if ((lines.length ?? size) !== size) throw lengthMismatch(lines.length!, size);
    writeMessage(this.wsi, this.#head(status, statusText, lines, size), body, lasting);
  }

  protected writeHead(status: number, fields: readonly Field[], statusText: string): void {
    const lines = new FieldLines(fields);
    let framing: Framing | undefined = lines.length;
    if (mayHaveContent(this.method, status)) {
      framing ??= this.version === "1.0" ? "close" : "chunked";
      this.#writer = new BodyWriter(this.wsi, framing);
    }
    writeMessage(this.wsi, this.#head(status, statusText, lines, framing));
  }

  protected writeBody(bytes: Uint8Array): SendResult {
    this.#host.wrote();
    return this.#writer?.write(bytes) ?? "ok";
  }

  protected writeEnd(trailers: readonly Field[]): void {
    this.#writer?.end(trailers);
  }

  protected writeSwitch(protocol: string, fields: readonly Field[]): void {
    const { text, hasUpgrade } = new FieldLines(fields);
    const upgrade = hasUpgrade ? "" : `Upgrade: ${protocol}\r\n`;
    writeMessage(this.wsi, `${statusLine(101)}${upgrade}Connection: Upgrade\r\n${text}\r\n`);
  }

  protected responded(): void {
    this.#host.responded();
  }

  #head(status: number, statusText: string, lines: FieldLines, framing?: Framing): string {
    // A client that was never asked for its body may send it or not, so nothing can follow.
    this.keepAlive &&= framing !== "close" && !this.owesContinue && !this.wsi.site.draining &&
      !listHas(lines.connection, "close");
    let head = statusLine(status, statusText) + lines.text;
    // RFC 9110 §8.6: 204 never has a length.
    if (framing !== undefined && status !== 204) head += framingLine(framing);
    if (!lines.hasDate) head += `date: ${httpDate(this.wsi.context.date())}\r\n`;
    if (lines.hasUpgrade) head += "connection: upgrade\r\n";
    if (!this.keepAlive) head += "connection: close\r\n";
    else if (this.version === "1.0") head += "connection: keep-alive\r\n";
    return `${head}\r\n`;
  }
}
