import { versions } from "node:process";
import { type Field, fieldValue, isNamed } from "./fields.ts";
import { responseParts } from "./response_parts.ts";
import { sendStream } from "./send_stream.ts";
import type { ServerExchange } from "./server_exchange.ts";
import { mayHaveContent } from "./status.ts";

/** Answers an exchange with what a handler returned. It throws if that is no usable `Response`. */
export function sendResponse(exchange: ServerExchange, response: Response): void {
  if (!(response instanceof Response)) {
    throw new TypeError(`A handler must return a Response, not ${typeof response}.`);
  }
  const { status, statusText } = response;
  let { fields, body } = responseParts(response);
  if (exchange.pendingUpgrade && status <= 200 && fieldValue(fields, "upgrade")) {
    return exchange.pendingUpgrade(fields);
  }
  fields = sentFields(response, fields);
  if (typeof body === "string" || body instanceof Uint8Array) {
    return exchange.send(status, fields, body, true, statusText);
  }
  if (!mayHaveContent(exchange.method, status)) {
    body.cancel().catch(() => {});
    exchange.begin(status, fields, statusText);
    return exchange.end();
  }
  const gone = new AbortController();
  exchange.completed.catch((reason) => gone.abort(reason));
  sendStream(body, {
    context: exchange.wsi.context,
    signal: gone.signal,
    get ready(): Promise<void> {
      return exchange.ready;
    },
    whole: (bytes) => exchange.send(status, fields, bytes, true, statusText),
    begin: () => exchange.begin(status, fields, statusText),
    write: (bytes) => exchange.write(bytes),
    finish: () => exchange.end(),
  }).catch((error) => exchange.fail(error, "a response's body"));
}

/** The codings that this runtime's `fetch` undoes. Node's has had zstd since undici 7.11. */
function decodedCodings(): RegExp {
  if (typeof Deno !== "undefined") return /^(?:gzip|br)$/i;
  const [major, minor] = (versions.undici ?? "0.0").split(".").map(Number);
  return "Bun" in globalThis || major > 7 || (major === 7 && minor >= 11)
    ? /^(?:(?:x-)?gzip|br|deflate|zstd)$/i
    : /^(?:(?:x-)?gzip|br|deflate)$/i;
}

/** The runtime's `fetch` decodes a body, and may leave `fields` that described the encoded one. */
export function sentFields(response: Response, fields: readonly Field[]): readonly Field[] {
  const decoded = response.type === "basic" &&
    decodedCodings().test(response.headers.get("content-encoding") ?? "");
  if (!decoded) return fields;
  return fields.filter(([name]) => {
    return !isNamed(name, "content-encoding") && !isNamed(name, "content-length");
  });
}
