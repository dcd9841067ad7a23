import type { Context } from "@netrole/core";
import { is, type Rules } from "@netrole/core/internal";
import type { TlsClientOptions } from "@netrole/net";

/** How upstreams are reached. */
export interface UpstreamOptions {
  /** The context that connects and logs. @default the server's, or the thread's own */
  context?: Context;
  /** A Unix socket to connect to, in place of the URL's host and port. */
  path?: string;
  /** For an `https:` upstream, whose chain and name are verified. */
  tls?: Omit<TlsClientOptions, "alpn">;
  /**
   * The only version to speak. `2` on an `http:` URL is by prior knowledge. WebSockets always go
   * over 1.1. @default 2 where TLS agrees on it, and else 1.1
   */
  version?: "1.1" | "2";
  /** Milliseconds to connect. Longer gets 504. @default 10000 */
  connectTimeout?: number;
  /** Milliseconds for a response's head, once the request is sent. Longer gets 504. @default 60000 */
  headerTimeout?: number;
  /** Milliseconds of silence in a response's body, after which it is cut. @default 300000 */
  bodyTimeout?: number;
  /** Milliseconds that an unused connection is kept. @default 60000 */
  idleTimeout?: number;
  /** The most connections to one upstream, not counting WebSockets. @default 1024 */
  maxConnections?: number;
  /** The most requests that wait for one of those. More get 503. @default 10000 */
  maxQueued?: number;
  /** Milliseconds that a request waits for a connection. Longer gets 504. @default 60000 */
  queueTimeout?: number;
}

/** Options for {@linkcode reverseProxy}. */
export interface ReverseProxyOptions extends UpstreamOptions {
  /** Sends the client's `Host` in place of the upstream's own name. @default false */
  preserveHost?: boolean;
  /** Keeps the forwarding headers that arrive. Set it only behind another proxy. @default false */
  trustForwarded?: boolean;
  /**
   * Rewrites links in HTML to the mount point. It costs parsing each page, which is then sent
   * uncompressed. @default true where the mount point differs from the upstream's path
   */
  rewriteLinks?: boolean;
  /** Milliseconds that an upstream which cannot be reached is tried last. @default 5000 */
  failTimeout?: number;
}

/** Rules for {@linkcode UpstreamOptions}. */
export const UPSTREAM_RULES: Rules<UpstreamOptions> = {
  context: is.object,
  path: is.string,
  tls: is.object,
  version: is.oneOf("1.1", "2"),
  connectTimeout: is.duration,
  headerTimeout: is.duration,
  bodyTimeout: is.duration,
  idleTimeout: is.duration,
  maxConnections: is.between(1, 65_535),
  maxQueued: is.between(1, 2 ** 31),
  queueTimeout: is.duration,
};

/** Rules for {@linkcode ReverseProxyOptions}. */
export const PROXY_RULES: Rules<ReverseProxyOptions> = {
  ...UPSTREAM_RULES,
  preserveHost: is.boolean,
  trustForwarded: is.boolean,
  rewriteLinks: is.boolean,
  failTimeout: is.duration,
};
