import { UsageError } from "@netrole/core";
import { checkOptions, is, pickOptions, type Rules } from "@netrole/core/internal";
import { h1 } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import type { FetchHandler, HttpServerOptions, TcpFetchHandler } from "@netrole/http";
import { HTTP_SERVER_RULES } from "@netrole/http/internal";
import { listen, type Listener, type ListenSettings } from "@netrole/net";
import { LISTEN_SETTING_RULES } from "@netrole/net/internal";

/** Options for {@linkcode serve}. */
export interface ServeOptions extends Omit<HttpServerOptions, "handle">, ListenSettings {
  /** The app's `fetch`. Its `c.env` is the request's `HandlerInfo`. */
  fetch: FetchHandler | TcpFetchHandler;
  /** What Hono's other adapters call `host`. */
  hostname?: string;
}

const { handle: _handle, ...HTTP_RULES } = HTTP_SERVER_RULES;
const RULES: Rules<ServeOptions> = { ...HTTP_RULES, ...LISTEN_SETTING_RULES, hostname: is.string };

/**
 * Listens, on port 3000 unless told otherwise, and serves an app over HTTP/1.1 and HTTP/2. As with
 * Hono's adapter for Node, the app itself may stand for `{ fetch: app.fetch }`.
 */
export async function serve(
  given: ServeOptions | { fetch: FetchHandler; router: object },
  onListen?: (listener: Listener) => void,
): Promise<Listener> {
  const options: ServeOptions = "router" in Object(given)
    ? { fetch: given.fetch }
    : given as ServeOptions;
  checkOptions("serve", options, RULES);
  const { fetch, hostname, host = hostname, path, port = path ? undefined : 3000 } = options;
  if (!fetch) throw new UsageError("invalid_option", 'serve: give "fetch", as in app.fetch.');
  if (host !== (hostname ?? host)) {
    throw new UsageError("invalid_option", 'serve: give "host" or "hostname", not both.');
  }
  const http = pickOptions(options, HTTP_SERVER_RULES);
  const roles = [h2(http), h1(http)];
  const listener = await listen({
    ...pickOptions(options, LISTEN_SETTING_RULES),
    host,
    port,
    roles,
  });
  onListen?.(listener);
  return listener;
}
