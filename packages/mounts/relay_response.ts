import { EMPTY } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import {
  type ClientResponse,
  type Content,
  createResponse,
  exchangeOf,
  fieldValue,
  type IncomingBody,
  isNamed,
} from "@netrole/http/internal";
import { without } from "./handler.ts";
import { type Mapping, responseFields } from "./proxy_fields.ts";

/** An upstream's response as the client is to see it. */
export async function relayResponse(
  request: Request,
  response: ClientResponse,
  mapping: Mapping,
  rewriting: boolean,
): Promise<Response> {
  const { status, statusText, body } = response;
  let fields = responseFields(response.fields, mapping);
  const coding = rewriting ? codingOfPage(status, fields) : undefined;
  if (coding) fields = rewrittenFields(fields);
  let content: Content;
  if (status === 205) body?.cancel();
  else if (body?.settled && !coding && body.trailers.length === 0) {
    // It came with its head, so it needs no stream. The second read throws if it was cut short.
    content = await body.next() ?? EMPTY;
    await body.next();
  } else if (body) {
    content = stream(request, body, fieldValue(fields, "content-length") === undefined);
    if (coding === "gzip") {
      const gunzip = new DecompressionStream("gzip") as TransformStream<Uint8Array, Uint8Array>;
      content = content.pipeThrough(gunzip);
    }
    // The parser is large, and most proxies never need it.
    if (coding) {
      content = content.pipeThrough((await import("./html_links.ts")).rewriteLinks(mapping));
    }
  }
  return createResponse(request, status, fields, content, statusText);
}

/** The coding of a page whose links can be rewritten, or nothing for any other response. */
function codingOfPage(status: number, fields: readonly Field[]): string | undefined {
  const isPage = /^text\/html\s*(?:;|$)/i.test(fieldValue(fields, "content-type") ?? "");
  if (!isPage || status === 206) return undefined;
  if (/\bno-transform\b/i.test(fieldValue(fields, "cache-control") ?? "")) return undefined;
  const coding = fieldValue(fields, "content-encoding")?.toLowerCase() ?? "identity";
  return coding === "identity" || coding === "gzip" ? coding : undefined;
}

/** Nothing that describes the upstream's bytes holds for ours. */
function rewrittenFields(fields: readonly Field[]): Field[] {
  const stale = ["content-length", "content-encoding", "accept-ranges", "content-digest"];
  return without(fields, stale).map(([name, value]) => {
    return [name, isNamed(name, "etag") && value.startsWith('"') ? `W/${value}` : value];
  });
}

function stream(
  request: Request,
  body: IncomingBody,
  trailers: boolean,
): ReadableStream<Uint8Array> {
  const exchange = exchangeOf(request);
  let cancelled = false;
  return new ReadableStream({
    async pull(controller): Promise<void> {
      const chunk = await body.next();
      if (chunk) return controller.enqueue(chunk);
      if (cancelled) return;
      if (trailers && body.trailers.length > 0) exchange?.setTrailers(body.trailers);
      controller.close();
    },
    cancel(): void {
      cancelled = true;
      body.cancel();
    },
  }, { highWaterMark: 0 });
}
