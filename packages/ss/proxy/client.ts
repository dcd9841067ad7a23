/**
 * Streams that a proxy carries. This module loads no policy code and no protocol, and the process
 * needs no secret.
 *
 * ```ts no-run
 * import { connectProxy } from "@netrole/ss/proxy/client";
 *
 * await using streams = connectProxy({ address: "/run/ss.sock" });
 * console.log((await streams.request("weather", { metadata: { city: "Oslo" } })).text());
 * ```
 *
 * @module
 */

import { type DrainOptions, Retry, type RetryPolicy } from "@netrole/core";
import { checkOptions, is, pickOptions, type Rules } from "@netrole/core/internal";
import { type Adoptable, defaultContext, dial, type DialSettings } from "@netrole/net";
import { DIAL_SETTING_RULES } from "@netrole/net/internal";
import type { StreamTypes } from "../policy/model.ts";
import { StreamSet } from "../stream_set.ts";
import type { Streams } from "../streams.ts";
import { parseAddress, refuseBeside } from "./address.ts";
import { LINE_RULES, type LineTiming } from "./line.ts";
import { LineKeeper } from "./line_keeper.ts";
import type { Route } from "./link.ts";
import { ProxiedBackend } from "./proxied_backend.ts";

export type { LineTiming } from "./line.ts";

/** How to reach a proxy. `tls` secures the link, and `proxy` names a SOCKS5 server on the way. */
export interface ConnectProxyOptions extends Omit<DialSettings, "signal">, LineTiming {
  /** A socket's path, `@name` or `host:port`. @default "@proxy.ss.lws" */
  address?: string;
  /** In place of `address`: one byte stream for all streams, such as `{ file, baudRate }`. */
  line?: Adoptable;
  /**
   * When a stream tries again to reach the proxy. Past `conceal` it is destroyed, with the error.
   * @default after 100, 250 and 500 ms, and then each second for ever
   */
  retry?: RetryPolicy;
}

const { signal: _, ...DIAL_RULES } = DIAL_SETTING_RULES;

const RULES: Rules<ConnectProxyOptions> = {
  ...DIAL_RULES,
  ...LINE_RULES,
  address: is.string,
  line: is.either(is.object, is.count),
  retry: is.object,
};

/**
 * Gives the streams of a proxy. It does not wait: each stream makes its own link, reports
 * `UPSTREAM_LINK_RETRY` while the proxy is away, and goes on when that is back.
 */
export function connectProxy<Types extends StreamTypes = StreamTypes>(
  options: ConnectProxyOptions = {},
): Streams<Types> {
  checkOptions("connectProxy", options, RULES);
  const { context = defaultContext(), address, line: source } = options;
  const retry = { backoff: [100, 250, 500, 1000], ...options.retry };
  // A bad policy is refused here, and not by the first stream.
  new Retry(retry);
  const { context: _, ...settings } = pickOptions<DialSettings>(options, DIAL_SETTING_RULES);
  const timing = pickOptions<LineTiming>(options, LINE_RULES);
  const route = { context, retry, links: new Set<Promise<void>>() };
  if (source === undefined) {
    refuseBeside("connectProxy", "a socket", timing);
    const target = { ...settings, ...parseAddress("connectProxy", address), context };
    return new ProxyStreams({
      ...route,
      open: (role, data, signal) => dial({ ...target, signal }, role, data),
    });
  }
  refuseBeside("connectProxy", "a line", { address, ...settings });
  const line = new LineKeeper(context, source, timing);
  line.setRef(false);
  return new ProxyStreams({ ...route, open: (role, data) => line.open(role, data) }, line);
}

class ProxyStreams<Types extends StreamTypes> extends StreamSet<Types> {
  readonly #route: Route;
  readonly #line: LineKeeper | undefined;

  constructor(route: Route, line?: LineKeeper) {
    super(route.context, (type, front, options) => new ProxiedBackend(route, type, front, options));
    this.#route = route;
    this.#line = line;
  }

  override async close(options?: DrainOptions): Promise<void> {
    try {
      await super.close(options);
    } finally {
      await Promise.all(this.#route.links);
      this.#line?.setRef(true);
      await this.#line?.close();
    }
  }
}
