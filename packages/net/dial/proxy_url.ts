import { unescape } from "node:querystring";
import { UsageError } from "@netrole/core";
import { encodeUtf8 } from "@netrole/core/internal";
import type { TunnelRequest } from "./tunnel.ts";

/** A proxy, and how to sign in to it. */
export interface Proxy {
  readonly kind: "http" | "socks5";
  readonly host: string;
  readonly port: number;
  readonly credentials: TunnelRequest["credentials"];
}

const KINDS: Record<string, Proxy["kind"]> = {
  "http:": "http",
  "socks:": "socks5",
  "socks5:": "socks5",
  "socks5h:": "socks5",
};

/**
 * Reads `[scheme://][user:password@]host[:port]`. `source` is the option or variable that holds it.
 * No error quotes the text, as it may hold a password.
 */
export function parseProxy(text: string, source: string, usual: Proxy["kind"] = "http"): Proxy {
  const written = text.trim();
  const url = URL.parse(written.includes("://") ? written : `${usual}://${written}`);
  if (!url?.hostname || url.search || url.hash || url.pathname.length > 1) {
    const message = `${source} must be a URL such as ${usual}://user:password@host:port. ` +
      `Write any of / ? # in a password as %2F, %3F or %23.`;
    throw new UsageError("invalid_option", message);
  }
  const kind = KINDS[url.protocol];
  if (!kind) {
    const message = `${source} is a ${url.protocol}// proxy. Use an http:// or socks5:// one.`;
    throw new UsageError("unsupported", message);
  }
  // Unlike decodeURIComponent, this leaves a stray percent sign as it is.
  const [username, password] = [url.username, url.password].map((part) => unescape(part));
  if (kind === "socks5" && [username, password].some((part) => encodeUtf8(part).length > 255)) {
    const message = `${source}: SOCKS5 takes 255 bytes at most for a user name or a password.`;
    throw new UsageError("invalid_option", message);
  }
  return {
    kind,
    host: url.hostname.replace(/^\[(.*)\]$/, "$1"),
    port: Number(url.port || (kind === "http" ? 80 : 1080)),
    credentials: username || password ? { username, password } : undefined,
  };
}
