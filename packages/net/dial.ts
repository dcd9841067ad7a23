import type { Context, Role, Wsi } from "@netrole/core";
import { checkOptions, is, Loop, type Rules, withDeadline } from "@netrole/core/internal";
import { defaultContext } from "./create_context.ts";
import { NETWORK_RULES, type NetworkSettings } from "./dial/network_settings.ts";
import { reach } from "./dial/reach.ts";
import { SILENT, Trail } from "./dial/trail.ts";
import { type Endpoint, ENDPOINT_RULES, formatEndpoint } from "./endpoint.ts";
import { checkTls, startTls } from "./tls/client.ts";
import type { TlsClientOptions } from "./tls/options.ts";

/** How any client connects, wherever to. */
export interface DialSettings extends NetworkSettings {
  /** The context to run on. @default the thread's own */
  context?: Context;
  /** Gives up on connecting when it aborts. It has no effect afterwards. */
  signal?: AbortSignal;
  /** Milliseconds for looking the host up and connecting, over all its addresses. @default 30000 */
  connectTimeout?: number;
  /** Speaks TLS, and verifies the server's chain and name. @default false */
  tls?: boolean | TlsClientOptions;
}

/** Options for {@linkcode dial}. */
export interface DialOptions extends Endpoint, DialSettings {}

/** Rules for {@linkcode DialSettings}. */
export const DIAL_SETTING_RULES: Rules<DialSettings> = {
  ...NETWORK_RULES,
  context: is.object,
  signal: is.object,
  connectTimeout: is.duration,
  tls: is.either(is.boolean, is.object),
};

const RULES: Rules<DialOptions> = { ...ENDPOINT_RULES, ...DIAL_SETTING_RULES };

/**
 * Connects, by racing the host's addresses or through a proxy, and starts `role` on the connection
 * with `data`. It rejects with a `ConnectionError` that lists what each address did.
 */
export async function dial<Data>(
  options: DialOptions,
  role: Role<Data>,
  data: Data,
): Promise<Wsi<Data>> {
  checkOptions("dial", options, RULES);
  const loop = Loop.of(options.context ?? defaultContext());
  if (options.tls) checkTls(loop, options);
  const { connectTimeout: timeout = 30_000 } = options;
  const trail = new Trail(formatEndpoint(options));
  const expired = (): Error =>
    trail.error(SILENT, `Gave up after ${timeout} ms. "connectTimeout" sets the limit.`);

  return await withDeadline(loop, { timeout, signal: options.signal, expired }, async (signal) => {
    let secured: Promise<Wsi<Data>> | undefined;
    const arrived = (wsi: Wsi): void => {
      options.onStep?.("connected");
      if (options.tls) secured = startTls(wsi, { ...options, signal }, role, data);
      else wsi.become(role, data);
    };
    const secure = Boolean(options.tls);
    const wsi = await reach({ loop, options, secure, trail, signal, arrived });
    if (!secured) return wsi as Wsi<Data>;
    const child = await secured;
    options.onStep?.("secured");
    return child;
  });
}
