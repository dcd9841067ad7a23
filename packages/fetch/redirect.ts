// The rules are those of the Fetch standard's "HTTP-redirect fetch".

import { EMPTY } from "@netrole/core/internal";
import { FetchError } from "./errors.ts";
import type { Outgoing } from "./outgoing.ts";

export const REDIRECTS: readonly number[] = [301, 302, 303, 307, 308];

const ORIGIN_ONLY = ["authorization", "proxy-authorization", "cookie", "host"];
const BODY_ONLY = [
  "content-encoding",
  "content-language",
  "content-length",
  "content-location",
  "content-type",
  "expect",
];

/** The request that follows a redirect. */
export function redirected(from: Outgoing, status: number, location: string): Outgoing {
  // A header's text is one character a byte, and servers do send UTF-8 unescaped.
  const escaped = location.replace(
    /[\x80-\xff]/g,
    (it) => `%${it.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  const url = URL.parse(escaped, from.url.href);
  if (url?.protocol !== "http:" && url?.protocol !== "https:") {
    const message = `${from.url.origin} redirects to something that is no http or https URL.`;
    throw new FetchError("bad_redirect", message);
  }
  url.username = url.password = url.hash = "";
  const headers = new Headers(from.headers);
  const strayed = from.strayed || url.origin !== from.url.origin;
  if (strayed) ORIGIN_ONLY.forEach((name) => headers.delete(name));
  const next = { ...from, url, headers, strayed };
  if (status === 303 ? from.method !== "HEAD" : status < 303 && from.method === "POST") {
    BODY_ONLY.forEach((name) => headers.delete(name));
    return { ...next, method: "GET", body: EMPTY, trailers: undefined };
  }
  if (!(from.body instanceof ReadableStream)) return next;
  const message =
    `A ${status} redirect needs the body again, and a stream can be sent only once. ` +
    "Give the body as bytes or a Blob, or use the final URL.";
  throw new FetchError("bad_redirect", message);
}
