import { Buffer } from "node:buffer";
import { closeSync, openSync, writeFileSync } from "node:fs";
import { type Context, UsageError } from "@netrole/core";
import { checkOptions, is, isThenable, messageOf, type Rules } from "@netrole/core/internal";
import { utf8Length } from "@netrole/core/internal";
import {
  createResponse,
  exchangeOf,
  fieldsOf,
  fieldValue,
  mayHaveContent,
  type Refusal,
  responseParts,
  sentFields,
  type ServerExchange,
} from "@netrole/http/internal";
import type { Field } from "@netrole/http";
import { defaultContext } from "@netrole/net";
import { userOf } from "./basic_auth.ts";
import { clientOf, contextOf, type Handler, hostOf } from "./handler.ts";
import { splitUrl } from "./url_path.ts";

/** Where the lines go. Give `path` or `write`. */
export interface AccessLogOptions {
  /** A file to append to. It is opened at once, and made with mode 0640 if it is not there. */
  path?: string;
  /** Takes each line, with no line end. */
  write?(line: string): void;
  /** Apache's `combined` format, or `common`, with no referrer or agent. @default "combined" */
  format?: "combined" | "common";
}

const RULES: Rules<AccessLogOptions> = {
  path: is.string,
  write: is.function,
  format: is.oneOf("combined", "common"),
};

/** Wraps a handler so that each request is logged as Apache does. Disposing closes the file. */
export function accessLog<Info>(
  handler: Handler<Info>,
  options: AccessLogOptions,
): Handler<Info> & Disposable {
  const log = new AccessLog(options);
  return Object.assign(log.wrap(handler), { [Symbol.dispose]: (): void => log.close() });
}

/** One log, for any number of handlers. */
export class AccessLog {
  readonly #file: LogFile | undefined;
  readonly #write: AccessLogOptions["write"];
  readonly #combined: boolean;

  /** A log that goes to the file at `path`, or to `write`. */
  constructor(options: AccessLogOptions) {
    checkOptions("accessLog", options, RULES);
    const { path, write, format = "combined" } = options;
    if ((path === undefined) === (write === undefined)) {
      throw new UsageError("invalid_option", 'accessLog: give one of "path" and "write".');
    }
    this.#file = path === undefined ? undefined : new LogFile(path);
    this.#write = write;
    this.#combined = format === "combined";
  }

  /** A handler that answers as `handler` does, and logs each request. */
  wrap<Info>(handler: Handler<Info>): Handler<Info> {
    return (request, info) => {
      // Under Deno.serve, none of this can be read once the request is answered or upgraded.
      const finish = this.#begin(clientOf(request, info), requestLine(request), fieldsOf(request));
      const log = (status: number, size: number): void =>
        finish(userOf(request), status, size, contextOf(request));
      const failed = (error: unknown): never => {
        log(500, 0);
        throw error;
      };
      let response;
      try {
        response = handler(request, info);
      } catch (error) {
        return failed(error);
      }
      if (!isThenable(response)) return measure(request, response, log);
      return response.then((settled) => measure(request, settled, log), failed);
    };
  }

  /** Logs a request that reached no handler. */
  refused({ wsi, exchange, status, text }: Refusal): void {
    const line = exchange ? lineOf(exchange) : "-";
    const finish = this.#begin(hostOf(wsi.remoteAddress), line, exchange?.rawHeaders ?? []);
    finish(undefined, status, utf8Length(text), wsi.context);
  }

  /** Closes the file, if it has one. */
  close(): void {
    this.#file?.close();
  }

  #begin(
    client: string | undefined,
    request: string,
    fields: readonly Field[],
  ): (name: string | undefined, status: number, size: number, context?: Context) => void {
    const middle = `[${timestamp()}] "${escape(request)}"`;
    const quote = (name: string): string => ` "${escape(fieldValue(fields, name) ?? "-")}"`;
    const end = this.#combined ? quote("referer") + quote("user-agent") : "";
    return (name, status, size, context) => {
      const user = name ? escape(Buffer.from(name).toString("latin1")).replace(/ /g, "\\x20") : "-";
      const line = `${client ?? "-"} - ${user} ${middle} ${status} ${size || "-"}${end}`;
      if (this.#file) this.#file.append(line, context);
      else this.#write!(line);
    };
  }
}

/** Calls `log` once the size of the content is known, which for a stream is at its end. */
function measure(
  request: Request,
  response: Response,
  log: (status: number, size: number) => void,
): Response {
  // Where a `Response` cannot have 101, 200 stands for it.
  const switches = response.status === 200 && exchangeOf(request)?.pendingUpgrade;
  const { status, statusText } = switches ? { status: 101, statusText: "" } : response;
  const body = mayHaveContent(request.method, status) ? responseParts(response).body : "";
  if (!(body instanceof ReadableStream)) {
    log(status, typeof body === "string" ? utf8Length(body) : body.length);
    return response;
  }
  const fields = sentFields(response, responseParts(response).fields);
  const reader = body.getReader();
  let size = 0;
  let over = false;
  const finish = (): void => {
    if (!over) log(status, size);
    over = true;
  };
  const counted = new ReadableStream<Uint8Array>({
    async pull(controller): Promise<void> {
      try {
        const { done, value } = await reader.read();
        if (over) return;
        if (done) return finish(), controller.close();
        size += typeof value === "string" ? utf8Length(value) : value.byteLength;
        controller.enqueue(value);
      } catch (error) {
        finish();
        throw error;
      }
    },
    cancel: (reason) => (finish(), reader.cancel(reason)),
  }, { highWaterMark: 0 });
  return createResponse(request, status, fields, counted, statusText);
}

function lineOf({ method, target, version }: ServerExchange): string {
  return `${method} ${target} HTTP/${version === "2" ? "2.0" : version}`;
}

function requestLine(request: Request): string {
  const exchange = exchangeOf(request);
  if (exchange) return lineOf(exchange);
  // Other servers do not tell the version.
  const { path, query } = splitUrl(request.url);
  return `${request.method} ${path}${query} HTTP/1.1`;
}

/** As Apache does, so that a client can end neither a field nor a line. */
function escape(text: string): string {
  return text.replace(/[^ !#-[\]-~]/g, (it) => {
    if (it === '"' || it === "\\") return `\\${it}`;
    return `\\x${it.charCodeAt(0).toString(16).padStart(2, "0")}`;
  });
}

let stamp = { second: NaN, text: "" };

function timestamp(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== stamp.second) {
    const [, month, day, year, time, zone] = new Date(second * 1000).toString().split(" ");
    stamp = { second, text: `${day}/${month}/${year}:${time} ${zone.slice(3)}` };
  }
  return stamp.text;
}

/** A file that takes one write for each turn of the loop. */
class LogFile {
  readonly #path: string;
  #fd: number | undefined;
  #pending = "";
  #failing = false;

  constructor(path: string) {
    this.#path = path;
    try {
      // In append mode a write goes to the end as it is then, so copytruncate leaves no hole.
      this.#fd = openSync(path, "a", 0o640);
    } catch (error) {
      throw new UsageError("invalid_option", `accessLog: cannot open ${path}. ${messageOf(error)}`);
    }
  }

  append(line: string, context: Context | undefined): void {
    if (this.#pending === "") queueMicrotask(() => this.#flush(context));
    this.#pending += `${line}\n`;
  }

  close(): void {
    this.#flush(undefined);
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }

  #flush(context: Context | undefined): void {
    const text = this.#pending;
    if (text === "") return;
    this.#pending = "";
    try {
      // A response that outlives the close is still logged.
      writeFileSync(this.#fd ?? this.#path, text, { flag: "a", mode: 0o640 });
      this.#failing = false;
    } catch (error) {
      if (!this.#failing) (context ?? defaultContext()).report(error, `the log ${this.#path}`);
      this.#failing = true;
    }
  }
}
