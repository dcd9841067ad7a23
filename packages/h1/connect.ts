import { checkOptions, is, type Rules } from "@netrole/core/internal";
import type { HttpConnection } from "@netrole/http";
import { HTTP_CLIENT_RULES } from "@netrole/http/internal";
import { ClientConnection, type H1ClientOptions } from "./client_connection.ts";
import { dialUrl, parseUrl, URL_DIAL_RULES, type UrlDialSettings } from "./dial_url.ts";

/** Options for {@linkcode connect}. */
export interface ConnectOptions extends H1ClientOptions, UrlDialSettings {}

const RULES: Rules<ConnectOptions> = {
  ...HTTP_CLIENT_RULES,
  ...URL_DIAL_RULES,
  pipeline: is.between(1, 1024),
};

/** Opens one HTTP/1.1 connection to the server at `url`, which is kept alive between requests. */
export async function connect(
  url: string | URL,
  options: ConnectOptions = {},
): Promise<HttpConnection> {
  checkOptions("connect", options, RULES);
  const parsed = parseUrl(url, ["http", "https"]);
  const connection = new ClientConnection(parsed.origin, options);
  await dialUrl(parsed, options, ClientConnection.role, connection);
  return connection;
}
