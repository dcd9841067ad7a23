import { formatAddress } from "@netrole/core";
import { HttpError } from "./errors.ts";
import type { ServerExchange } from "./server_exchange.ts";

/** A host and port with nothing that could reach into the rest of a URL (RFC 3986 §3.2.2). */
const AUTHORITY = /^(?:[\w.~%!$&'()*+,;=-]+|\[[\dA-Fa-f:.]+\])(?::\d*)?$/;
/** A target that the URL parser would leave as it is, if it has no dot segment. */
const PLAIN_TARGET = /^\/[\w.~%!$&()*+,;=:@/?-]*$/;
const DOT_SEGMENT = /\/(?:\.|%2e)/i;

let last = { authority: "localhost", secure: false, origin: "http://localhost" };

/** The origin of a request's host and port. It throws an `HttpError` if they are not valid. */
export function originOf(authority: string, secure: boolean): string {
  if (authority === last.authority && secure === last.secure) return last.origin;
  const url = AUTHORITY.test(authority) && URL.parse(`${secure ? "https" : "http"}://${authority}`);
  if (!url) throw new HttpError(400, "The request's host is not a valid host and port.");
  last = { authority, secure, origin: url.origin };
  return url.origin;
}

/** A request's URL, as `new Request` would give it. */
export function requestUrl({ head: { target, authority }, wsi }: ServerExchange): string {
  const local = authority ? undefined : wsi.localAddress;
  const host = authority || (local?.transport === "tcp" ? formatAddress(local) : "localhost");
  // The scheme is the connection's, whatever an absolute target claims.
  const origin = originOf(host, wsi.tls !== undefined);
  if (PLAIN_TARGET.test(target) && !DOT_SEGMENT.test(target)) return origin + target;
  const path = target === "*" ? "/*" : target.replace(/^https?:\/\/[^/?#]*/i, "");
  // A target is bytes, which are escaped as they are rather than taken for Latin-1.
  const escaped = path.replace(/[\x80-\xff]/g, (byte) => {
    return `%${byte.charCodeAt(0).toString(16).toUpperCase()}`;
  });
  return new URL(origin + escaped).href;
}
