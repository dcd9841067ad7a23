import type { Role, Wsi } from "@netrole/core";
import { dialUrl as dialAnyUrl, type UrlDialSettings } from "@netrole/net/internal";
import { connectTunnel } from "./connect_tunnel.ts";

export { parseUrl, URL_DIAL_RULES, type UrlDialSettings } from "@netrole/net/internal";

/** Connects to a URL's server for HTTP/1.1, through any HTTP proxy, and starts `role`. */
export function dialUrl<Data>(
  url: URL,
  settings: UrlDialSettings,
  role: Role<Data>,
  data: Data,
): Promise<Wsi<Data>> {
  const tunnel = settings.tunnel ?? connectTunnel;
  return dialAnyUrl(url, { ...settings, tunnel }, role, data, "http/1.1");
}
