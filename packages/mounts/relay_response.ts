import type { Field } from "@netrole/http";
import {
  type ClientResponse,
  createResponse,
  exchangeOf,
  fieldValue,
  type IncomingBody,
  isNamed,
} from "@netrole/http/internal";
import { without } from "./handler.ts";
import { type Mapping, responseFields, trailerFields } from "./proxy_fields.ts";

/** An upstream's response as the client is to see it. */
export function relayResponse(
  request: Request,
  response: ClientResponse,
  mapping: Mapping,
  rewriting: boolean,
): Response | Promise<Response> {
  const { status, statusText, body } = response;
  let fields = responseFields(response.fields, mapping);
  const coding = rewriting ? codingOfPage(status, fields) : undefined;
  const empty = coding && fieldValue(fields, "content-length") === "0";
  if (coding) fields = rewrittenFields(fields);
  if (!body || empty || status === 205) {
    body?.cancel();
    if (status === 205) fields = without(fields, ["content-length"]);
    return createResponse(request, status, fields, undefined, statusText);
  }
  // One that came with its head needs no stream.
  const whole = coding || body.trailers.length > 0 ? undefined : body.takeWhole();
  if (whole) return createResponse(request, status, fields, whole, statusText);

  const respond = (content: ReadableStream<Uint8Array>): Response => {
    cancelIfDropped(request, content);
    return createResponse(request, status, fields, content, statusText);
  };
  let content = stream(request, body, fieldValue(fields, "content-length") === undefined);
  if (!coding) return respond(content);
  if (coding === "gzip") {
    const gunzip = new DecompressionStream("gzip") as TransformStream<Uint8Array, Uint8Array>;
    content = content.pipeThrough(gunzip);
  }
  return loadLinkRewriter().then(({ rewriteLinks }) => {
    return respond(content.pipeThrough(rewriteLinks(mapping)));
  });
}

/** A middleware may answer in our place, and an unread body would hold its connection for good. */
function cancelIfDropped(request: Request, content: ReadableStream<Uint8Array>): void {
  const exchange = exchangeOf(request);
  const drop = (): void => void (content.locked || content.cancel().catch(() => {}));
  if (exchange?.phase === "waiting") exchange.completed.then(drop, drop);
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
      if (trailers && body.trailers.length > 0) exchange?.setTrailers(trailerFields(body.trailers));
      controller.close();
    },
    cancel(): void {
      cancelled = true;
      body.cancel();
    },
  }, { highWaterMark: 0 });
}

/** The parser is large, and most proxies never need it, so it is loaded at the first call. */
export function loadLinkRewriter(): Promise<typeof import("./html_links.ts")> {
  return import("./html_links.ts");
}
