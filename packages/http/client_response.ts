import { UsageError } from "@netrole/core";
import { HttpError } from "./errors.ts";
import type { HttpVersion } from "./exchange.ts";
import { type Field, NO_FIELDS } from "./fields.ts";
import type { IncomingBody } from "./incoming_body.ts";

/** A response whose head has arrived. */
export interface ClientResponse {
  /** The version of HTTP that brought it. */
  readonly version: HttpVersion;
  /** The status code. */
  readonly status: number;
  /** The reason phrase, which HTTP/2 does not have. */
  readonly statusText: string;
  /** Its header fields, in order. */
  readonly fields: readonly Field[];
  /** Its content as it arrives, if it has any. */
  readonly body: IncomingBody | undefined;
  /** Whether the connection now speaks the protocol that was asked for. */
  readonly switched: boolean;
}

/** What a `Response` has no place for. */
export interface ResponseInfo {
  /** The version of HTTP that brought it. */
  readonly version: HttpVersion;
  /** Its fields as they were sent: in order, in their own case, and not joined. */
  readonly rawHeaders: readonly Field[];
  /** The fields that followed its body, once that has been read to its end. */
  readonly trailers: readonly Field[];
}

const sources = new WeakMap<Response, ClientResponse>();

/** The `Response` for what came from `url`. `open` makes the stream of its body. */
export function toResponse(
  source: ClientResponse,
  url: string,
  open: (body: IncomingBody) => ReadableStream<Uint8Array> = (body) => body.stream(),
  redirected: boolean = false,
): Response {
  const { status, statusText, fields, body } = source;
  // A Response can have no status past 599, and with 205 no body.
  if (status > 599 || status === 205) body?.cancel();
  if (status > 599) throw new HttpError(400, `The server sent ${status}, which is no status.`);
  const headers = fields as [string, string][];
  const stream = status === 205 ? undefined : body && open(body);
  return label(new Response(stream, { status, statusText, headers }), source, url, redirected);
}

/** Sets what the constructor of a `Response` cannot, and so its own `clone` would lose. */
function label(
  response: Response,
  source: ClientResponse,
  url: string,
  redirected: boolean,
): Response {
  Object.defineProperty(response, "url", { value: url, configurable: true });
  if (redirected) Object.defineProperty(response, "redirected", { value: true });
  Object.defineProperty(response, "clone", CLONE);
  sources.set(response, source);
  return response;
}

const CLONE: PropertyDescriptor = {
  configurable: true,
  writable: true,
  value(this: Response): Response {
    const copy = Response.prototype.clone.call(this);
    return label(copy, sources.get(this)!, this.url, this.redirected);
  },
};

/** What a response, or a clone of it, was made from. */
export function sourceOf(response: Response): ClientResponse | undefined {
  return sources.get(response);
}

/** The version, raw fields and trailers of a response that one of Netrole's clients gave. */
export function responseInfo(response: Response): ResponseInfo {
  const source = sources.get(response);
  if (!source) throw new UsageError("invalid_argument", "That response is not one of Netrole's.");
  return {
    version: source.version,
    rawHeaders: source.fields,
    get trailers(): readonly Field[] {
      return source.body?.trailers ?? NO_FIELDS;
    },
  };
}
