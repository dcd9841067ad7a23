import { type Context, type DrainOptions, UsageError } from "@netrole/core";
import { OriginPool } from "@netrole/fetch/internal";
import type { UpstreamOptions } from "./proxy_options.ts";

const DEFAULTS: UpstreamOptions = {
  connectTimeout: 10_000,
  headerTimeout: 60_000,
  maxConnections: 1024,
  maxQueued: 10_000,
  queueTimeout: 60_000,
};

/** One server behind a proxy, with its connections. */
export class Upstream {
  readonly url: URL;
  readonly origin: string;
  readonly host: string;
  /** The URL's path, with no last slash. */
  readonly base: string;
  /** Until this time on the context's clock, it is tried last. */
  downUntil = -Infinity;
  readonly #options: UpstreamOptions;
  readonly #pools = new Map<Context, OriginPool>();
  /** Their connections are HTTP/1.1, and each leaves its pool when it switches. */
  readonly #upgradePools = new Map<Context, OriginPool>();

  constructor(to: string | URL, options: UpstreamOptions) {
    const url = URL.parse(String(to).replace(/^ws/i, "http"));
    if (!url || !/^https?:$/.test(url.protocol) || url.username + url.password + url.search) {
      // The URL is left out, as it may hold a password.
      const message = "reverseProxy: an upstream's URL starts with http://, https://, ws:// or " +
        "wss://, and has no user or query.";
      throw new UsageError("invalid_argument", message);
    }
    this.url = url;
    this.origin = url.origin;
    this.host = url.host;
    this.base = url.pathname.replace(/\/$/, "");
    this.#options = { ...DEFAULTS, ...options };
  }

  pool(context: Context, upgrade: boolean): OriginPool {
    const pools = upgrade ? this.#upgradePools : this.#pools;
    const known = pools.get(context);
    if (known) return known;
    const version = upgrade ? "1.1" : this.#options.version;
    const pool: OriginPool = new OriginPool(
      this.url,
      { ...this.#options, context, version },
      () => {
        if (pools.get(context) === pool) pools.delete(context);
      },
    );
    pools.set(context, pool);
    return pool;
  }

  async close(options: DrainOptions): Promise<void> {
    const pools = [...this.#pools.values(), ...this.#upgradePools.values()];
    await Promise.all(pools.map((pool) => pool.close(options)));
  }
}
