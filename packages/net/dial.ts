import {
  type Address,
  type CloseReason,
  ConnectionError,
  type Context,
  formatAddress,
  type Role,
  type Wsi,
} from "@netrole/core";
import {
  checkOptions,
  Connection,
  is,
  Loop,
  onAbort,
  type Rules,
  withDeadline,
} from "@netrole/core/internal";
import { defaultContext } from "./create_context.ts";
import { type Endpoint, ENDPOINT_RULES, formatEndpoint, resolveEndpoint } from "./endpoint.ts";
import { systemFailure } from "./system_failure.ts";
import { checkTls, startTls } from "./tls/client.ts";
import type { TlsClientOptions } from "./tls/options.ts";

/** How any client connects, wherever to. */
export interface DialSettings {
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

export const DIAL_SETTING_RULES: Rules<DialSettings> = {
  context: is.object,
  signal: is.object,
  connectTimeout: is.duration,
  tls: is.either(is.boolean, is.object),
};

const RULES: Rules<DialOptions> = { ...ENDPOINT_RULES, ...DIAL_SETTING_RULES };

/**
 * Connects, trying each of the host's addresses in turn, and starts `role` on the connection with
 * `data`. It rejects with a `ConnectionError` that lists what each address did.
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
  const until = loop.now() + timeout;
  const failures: [Address, CloseReason][] = [];
  const failure = (reason: CloseReason, ...more: string[]): ConnectionError => {
    const tried = failures.map(([address, { message }]) => `${formatAddress(address)}: ${message}`);
    const message = [`Cannot connect to ${formatEndpoint(options)}.`, ...tried, ...more].join(" ");
    return new ConnectionError({ ...reason, message });
  };
  const expired = (): Error =>
    failure(SILENT, `Gave up after ${timeout} ms. "connectTimeout" sets the limit.`);

  return await withDeadline(loop, { timeout, signal: options.signal, expired }, async (signal) => {
    const { addresses, name } = await resolveEndpoint(loop, options, signal);
    for (const [index, address] of addresses.entries()) {
      loop.signal.throwIfAborted();
      // An address that never answers must leave time for the ones after it.
      const left = addresses.length - index;
      const patience = left > 1 ? (until - loop.now()) / left : Infinity;
      let secured: Promise<Wsi<Data>> | undefined;
      const outcome = await attempt(loop, address, name, patience, signal, (wsi) => {
        if (options.tls) secured = startTls(wsi, { ...options, signal }, role, data);
        else wsi.become(role, data);
      });
      if (outcome instanceof Connection) return secured ?? outcome as Wsi<Data>;
      signal.throwIfAborted();
      loop.signal.throwIfAborted();
      failures.push([address, outcome]);
    }
    throw failure(failures[0][1]);
  });
}

const SILENT: CloseReason = { code: "timeout", fault: "network", message: "It did not answer." };

function attempt(
  loop: Loop,
  address: Address,
  name: string | undefined,
  patience: number,
  signal: AbortSignal,
  connected: (wsi: Wsi) => void,
): Promise<Connection | CloseReason> {
  const { promise, resolve } = Promise.withResolvers<Connection | CloseReason>();
  const dialling: Role = {
    name: "dial",
    open(wsi: Wsi): void {
      forget();
      connected(wsi);
      resolve(wsi as Connection);
    },
    data: () => 0,
    timeout: (wsi) => wsi.abort(SILENT),
    closed(_wsi: Wsi, reason: CloseReason): void {
      forget();
      resolve(reason);
    },
  };
  let wsi: Connection;
  try {
    wsi = loop.io.connect(address, { name }, (transport, handle) => {
      return new Connection(loop.clientSite, transport, handle, dialling, undefined);
    });
  } catch (error) {
    return Promise.resolve(systemFailure(error));
  }
  wsi.setTimeout(patience);
  const forget = onAbort(signal, () => wsi.abort());
  return promise;
}
