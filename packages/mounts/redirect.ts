import { UsageError } from "@netrole/core";
import { checkOptions, is } from "@netrole/core/internal";
import { type Handler, plain } from "./handler.ts";
import { mountOf } from "./router.ts";
import { splitUrl } from "./url_path.ts";

/** Options for {@linkcode redirect}. */
export interface RedirectOptions {
  /** The status. With 307 and 308 the client repeats its method and body. @default 301 */
  status?: 301 | 302 | 303 | 307 | 308;
  /** Adds the path below the mount point, and the query. @default false */
  appendPath?: boolean;
}

/** Makes a handler that sends every request to `to`: a URL, or a path on the same host. */
export function redirect(to: string | URL, options: RedirectOptions = {}): Handler {
  const rules = { status: is.oneOf(301, 302, 303, 307, 308), appendPath: is.boolean };
  checkOptions("redirect", options, rules);
  const { status = 301, appendPath = false } = options;
  const local = /^\/(?![/\\])/.test(String(to));
  const url = URL.parse(to, local ? "http://host" : undefined);
  if (!url?.host) {
    const message = `redirect: "${to}" is neither a whole URL nor a path that starts with "/".`;
    throw new UsageError("invalid_argument", message);
  }
  const { pathname, search, hash } = url;
  const origin = local ? "" : `${url.protocol}//${url.host}`;

  return (request) => {
    let [path, query] = [pathname, search];
    if (appendPath) {
      const rest = mountOf(request).path;
      const asked = splitUrl(request.url).query;
      if (rest) path = pathname.replace(/\/$/, "") + rest;
      if (asked) query = search ? `${search}&${asked.slice(1)}` : asked;
    }
    return redirectTo(request, status, origin + oneSlash(path) + query + hash);
  };
}

/** A path that starts with two slashes would name another host. */
export function oneSlash(path: string): string {
  return path.replace(/^\/+/, "/");
}

/** The response that sends a client to `location`. */
export function redirectTo(request: Request, status: number, location: string): Response {
  const escaped = location.replace(/[^\x21-\x7e]+/g, (it) => encodeURI(it.toWellFormed()));
  return plain(request, status, `See ${escaped}`, [["location", escaped]]);
}
