import { randomUUID } from "node:crypto";
import { type Context, UsageError, VERSION } from "@netrole/core";
import { EMPTY } from "@netrole/core/internal";
import { parseUrl } from "@netrole/h1/internal";
import type { Field } from "@netrole/http";
import { type ClientRequest, toClientRequest } from "@netrole/http/internal";
import { Buffer } from "node:buffer";
import { unescape } from "node:querystring";
import type { FetchInit } from "./options.ts";
import { readyBody } from "./ready_body.ts";

/** One request of a fetch. A redirect makes the next from it. */
export interface Outgoing extends Pick<ClientRequest, "method" | "trailers" | "onInterim"> {
  readonly url: URL;
  readonly headers: Headers;
  /** Only a stream cannot be sent again. */
  readonly body: Uint8Array | Blob | ReadableStream<Uint8Array>;
  /** Whether a redirect has led away from the origin that the caller named. */
  readonly strayed: boolean;
}

/** Options of the standard, or of a runtime, that would be unsafe to pass over. */
const UNSUPPORTED = ["integrity", "client", "dispatcher"];

/** The first request for the arguments of `fetch`. It takes what it needs before it first waits. */
export async function toOutgoing(
  input: string | URL | Request,
  init: FetchInit,
  defaults: readonly Field[],
  context: Context,
): Promise<Outgoing> {
  const given = input instanceof Request ? input : undefined;
  for (const name of UNSUPPORTED) {
    if (!(Reflect.get(init, name) ?? (name === "integrity" && given?.integrity))) continue;
    throw new UsageError("unsupported", `fetch: "${name}" is not supported.`);
  }
  const url = parseUrl(given?.url ?? input as string | URL, ["http", "https"]);
  const { username, password } = url;
  url.username = url.password = url.hash = "";
  const form = init.body instanceof FormData ? encodeForm(init.body) : undefined;
  const content = form ?? init.body;
  const request = await toClientRequest(given ?? url, form ? { ...init, body: form } : init);
  const headers = new Headers(request.fields as [string, string][]);
  if ((username || password) && !headers.has("authorization")) {
    const pair = Buffer.from(`${unescape(username)}:${unescape(password)}`);
    headers.set("authorization", `Basic ${pair.toString("base64")}`);
  }
  for (const [name, value] of defaults.filter(([name]) => !headers.has(name))) {
    headers.append(name, value);
  }
  if (!headers.has("accept")) headers.set("accept", "*/*");
  if (!headers.has("user-agent")) headers.set("user-agent", `Netrole/${VERSION}`);
  const { method, trailers, onInterim } = request;
  let body = content instanceof Blob ? content.size > 0 ? content : EMPTY : request.body;
  // With Expect, the body is not to be touched until the server wants it.
  if (!content && body instanceof ReadableStream && !headers.has("expect")) {
    body = await readyBody(body, context);
  }
  return { url, method, headers, body, trailers, onInterim, strayed: false };
}

/** As a Blob, a form has a length and can be sent again, and its files are still not read early. */
function encodeForm(form: FormData): Blob {
  const boundary = `netrole-${randomUUID()}`;
  const crlf = (text: string): string => text.replace(/\r\n?|\n/g, "\r\n");
  const quote = (name: string): string => `"${name.replace(/["\r\n]/g, encodeURIComponent)}"`;
  const parts = [...form].flatMap(([name, value]) => {
    const head = `--${boundary}\r\nContent-Disposition: form-data; name=${quote(crlf(name))}`;
    if (typeof value === "string") return [`${head}\r\n\r\n${crlf(value)}\r\n`];
    const type = value.type || "application/octet-stream";
    return [
      `${head}; filename=${quote(value.name)}\r\nContent-Type: ${type}\r\n\r\n`,
      value,
      "\r\n",
    ];
  });
  const type = `multipart/form-data; boundary=${boundary}`;
  return new Blob([...parts, `--${boundary}--\r\n`], { type });
}
