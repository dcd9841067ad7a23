import { type Field, TEXT_TYPE } from "./fields.ts";
import { unwrapResponse } from "./lazy_response.ts";

/** What a `Response` holds. */
export interface ResponseParts {
  /** Its header fields, in order. */
  readonly fields: readonly Field[];
  /** The content if it is in memory and can be had without a stream. */
  readonly body: string | Uint8Array | ReadableStream<Uint8Array>;
}

/** Deno's record behind a `Response`. */
interface Inner {
  headerList: Field[];
  body: { streamOrStatic: { body?: string | Uint8Array } } | null;
}

/**
 * The standard offers a response's content only as a stream or a promise, and its fields only by a
 * sorting iterator. Together they cost as much as all the rest of a small request. So Deno's record
 * is read directly, if a trial shows that it is still laid out as expected.
 */
function findInner(): symbol | undefined {
  try {
    const sample = new Response("text");
    const key = Object.getOwnPropertySymbols(sample).find((it) => it.description === "response");
    const fresh = key && !sample.bodyUsed && JSON.stringify(readInner(sample, key)).toLowerCase();
    sample.headers.delete("content-type");
    sample.headers.set("a", "b");
    const edited = key && JSON.stringify(readInner(sample, key));
    return fresh === '{"fields":[["content-type","text/plain;charset=utf-8"]],"body":"text"}' &&
        edited === '{"fields":[["a","b"]],"body":"text"}'
      ? key
      : undefined;
  } catch {
    return undefined;
  }
}

function readInner(response: Response, key: symbol): ResponseParts {
  const record = (response as unknown as Record<symbol, Inner>)[key];
  // Deno 2.9 may keep a lone Content-Type out of the record until the headers are asked for.
  if (record.headerList.length === 0) void response.headers;
  const { headerList, body } = record;
  return { fields: headerList, body: body ? body.streamOrStatic.body ?? response.body! : "" };
}

let inner: { key: symbol | undefined } | undefined;

/** Takes a response apart. It throws if the body was already read. */
export function responseParts(given: Response): ResponseParts {
  const response = unwrapResponse(given);
  if (!(response instanceof Response)) return response;
  // Asking also makes Deno fill in a record that it had left empty.
  if (response.bodyUsed) throw new TypeError("The response's body was already read.");
  const { key } = inner ??= { key: findInner() };
  // A response from `fetch` may hide fields, and a subclass may supply its own.
  const own = response.type === "default";
  if (key && own && response.constructor === Response) return readInner(response, key);
  const fields: Field[] = [...response.headers];
  const { body } = response;
  // Bun leaves a string's type for its own server to add. With none, a browser may guess HTML.
  if (body && own && "Bun" in globalThis && !response.headers.has("content-type")) {
    fields.push(["content-type", TEXT_TYPE]);
  }
  return { fields, body: body ?? "" };
}
