import { type Role, UsageError, type Wsi } from "@netrole/core";
import { is, pickOptions, type Rules } from "@netrole/core/internal";
import { dial, DIAL_SETTING_RULES, type DialSettings } from "./dial.ts";

/** How a client reaches the server that a URL names. */
export interface UrlDialSettings extends DialSettings {
  /** A Unix socket to connect to, in place of the URL's host and port. */
  path?: string;
}

/** Rules for {@linkcode UrlDialSettings}. */
export const URL_DIAL_RULES: Rules<UrlDialSettings> = { ...DIAL_SETTING_RULES, path: is.string };

/** Parses a client's URL, and refuses any scheme but `schemes`. */
export function parseUrl(input: string | URL, schemes: readonly string[]): URL {
  const url = URL.parse(input);
  if (url && schemes.includes(url.protocol.slice(0, -1))) return url;
  const starts = schemes.map((scheme) => `${scheme}://`).join(" or ");
  // The URL is left out, as it may hold a password.
  throw new UsageError("invalid_argument", `The URL must be valid, and start with ${starts}.`);
}

/** Connects to an `http:`, `https:`, `ws:` or `wss:` URL's server, offers `alpn`, and starts `role`. */
export function dialUrl<Data>(
  url: URL,
  settings: UrlDialSettings,
  role: Role<Data>,
  data: Data,
  alpn: string,
): Promise<Wsi<Data>> {
  const secure = url.protocol === "https:" || url.protocol === "wss:";
  const { path, tls: given = secure } = settings;
  if (secure !== Boolean(given)) {
    const message = `"tls" contradicts the URL's ${url.protocol}// scheme, which decides.`;
    throw new UsageError("invalid_option", message);
  }
  // A Unix socket has no name of its own to check a certificate against.
  const serverName = path === undefined ? undefined : url.hostname.replace(/^\[|\]$/g, "");
  const tls = secure && { alpn: [alpn], serverName, ...given === true ? {} : given };
  const endpoint = path === undefined
    ? { host: url.hostname, port: Number(url.port || (secure ? 443 : 80)) }
    : { path };
  return dial({ ...pickOptions(settings, DIAL_SETTING_RULES), ...endpoint, tls }, role, data);
}
