import { type CloseReason, ConnectionError } from "@netrole/core";
import { checkOptions, type Rules } from "@netrole/core/internal";
import { dialUrl, parseUrl, URL_DIAL_RULES, type UrlDialSettings } from "@netrole/net/internal";
import { ClientConnection, type H2Connection } from "./client_connection.ts";
import { H2_CLIENT_RULES, type H2ClientOptions } from "./options.ts";

/** Options for {@linkcode connect}. */
export interface ConnectOptions extends H2ClientOptions, UrlDialSettings {}

const RULES: Rules<ConnectOptions> = { ...H2_CLIENT_RULES, ...URL_DIAL_RULES };

/**
 * Opens one HTTP/2 connection to the server at `url`: by ALPN for `https:`, and by prior knowledge
 * for `http:`. It never falls back to HTTP/1.1.
 */
export async function connect(
  url: string | URL,
  options: ConnectOptions = {},
): Promise<H2Connection> {
  checkOptions("connect", options, RULES);
  const parsed = parseUrl(url, ["http", "https"]);
  const connection = new ClientConnection(parsed.origin, options);
  const wsi = await dialUrl(parsed, options, ClientConnection.role, connection, "h2");
  if (!wsi.tls || wsi.tls.alpn === "h2") return connection;
  const message = `${parsed.origin} does not offer HTTP/2. Use @netrole/h1 or @netrole/fetch.`;
  const reason: CloseReason = { code: "no_h2", fault: "peer", message };
  wsi.abort(reason);
  throw new ConnectionError(reason);
}
