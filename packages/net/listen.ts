import {
  type Address,
  type CloseReason,
  ConnectionError,
  type Context,
  type Role,
  type Service,
  UsageError,
  type Vhost,
} from "@netrole/core";
import {
  type Adopt,
  type Binding,
  type BindOptions,
  checkOptions,
  Connection,
  is,
  Loop,
  onAbort,
  type Rules,
  selectRole,
} from "@netrole/core/internal";
import { defaultContext } from "./create_context.ts";
import { Door } from "./door.ts";
import { type Endpoint, ENDPOINT_RULES, formatEndpoint, resolveEndpoint } from "./endpoint.ts";
import {
  bindInterface,
  guardAccepted,
  INTERFACE_RULES,
  type InterfaceSettings,
} from "./listen_interface.ts";
import { type Listener, SiteListener } from "./listener.ts";
import { ListenerSites, type SiteOptions } from "./listener_sites.ts";
import { vacateSocketPath } from "./socket_file.ts";
import { SystemDriver } from "./system_driver.ts";
import { systemFailure } from "./system_failure.ts";
import { threadHooks } from "./thread_hooks.ts";
import type { TlsServerOptions } from "./tls/options.ts";
import { helloRole } from "./tls/server.ts";

/** Where and how any server listens, whatever it serves. */
export interface ListenSettings extends InterfaceSettings, Endpoint {
  /** The context to run on. @default the vhost's, or else the thread's own */
  context?: Context;
  /** A vhost to share with other listeners. @default one of its own, destroyed when it closes */
  vhost?: Vhost;
  /** Closes the listener when it aborts. */
  signal?: AbortSignal;
  /**
   * In place of an address: an inherited descriptor that already listens. The listener closes it,
   * which leaves the socket, its queue and its file to any other process that holds it.
   */
  fd?: number;
  /** How many connections the system queues before they are accepted. @default 4096 */
  backlog?: number;
  /** Lets other sockets listen on the same port and share its connections. @default false */
  reusePort?: boolean;
  /** Keeps a listener on `::` from taking IPv4 connections. @default false */
  ipv6Only?: boolean;
  /** Connections past this many are reset. @default as many as there are descriptors for */
  maxConnections?: number;
  /** Milliseconds to wait for the bytes that tell roles on one port apart. @default 10000 */
  sniffTimeout?: number;
  /** Serves TLS, with this certificate and key. @default plain connections */
  tls?: TlsServerOptions;
  /** Beside TLS, serves plain connections on the same port. `wsi.tls` tells them apart. @default false */
  allowPlain?: boolean;
}

/** Options for {@linkcode listen}. */
export interface ListenOptions extends ListenSettings {
  /** What to serve, such as `[h1({ fetch }), ws({ protocols })]`. */
  roles: readonly Service[];
  /** Further sites, which TLS clients pick by name. Other clients get the listener's own. */
  sites?: readonly SiteOptions[];
}

/** Rules for {@linkcode ListenSettings}. */
export const LISTEN_SETTING_RULES: Rules<ListenSettings> = {
  ...ENDPOINT_RULES,
  ...INTERFACE_RULES,
  context: is.object,
  vhost: is.object,
  signal: is.object,
  fd: is.between(0, 2 ** 31 - 1),
  backlog: is.between(1, 2 ** 31 - 1),
  reusePort: is.boolean,
  ipv6Only: is.boolean,
  maxConnections: is.count,
  sniffTimeout: is.duration,
  tls: is.object,
  allowPlain: is.boolean,
};

const RULES: Rules<ListenOptions> = {
  ...LISTEN_SETTING_RULES,
  roles: is.listOf(is.object),
  sites: is.listOf(is.object),
};

const FULL: CloseReason = {
  code: "too_many_connections",
  fault: "local",
  message: 'The listener is full. "maxConnections" sets its size.',
};

const refuse: Role = { name: "listen", open: (wsi) => wsi.abort(FULL), data: () => 0 };

/** Listens, and serves `roles` on each connection. It rejects with a `ConnectionError`. */
export async function listen(options: ListenOptions): Promise<Listener> {
  checkOptions("listen", options, RULES);
  const { signal, maxConnections = Infinity } = options;
  const loop = Loop.of(options.context ?? options.vhost?.context ?? defaultContext());
  checkConsistent(options);
  signal?.throwIfAborted();

  const sites = new ListenerSites(loop, options);
  let forgetSignal: (() => void) | undefined;
  const release = (): Promise<void> => {
    forgetSignal?.();
    return sites.release();
  };
  try {
    sites.build();
    const { site } = sites.main;
    const [first, data] = sites.secure ? [helloRole, sites] : [selectRole, sites.main];
    const entry = site.shared(Door).before(first as Role);
    const binding = await bind(loop, options, (transport, handle) => {
      const role = site.sockets < maxConnections ? entry : refuse;
      return new Connection<unknown>(site, transport, handle, role, data);
    });
    const listener = new SiteListener(binding, sites, release);
    forgetSignal = onAbort(signal, () => listener.close());
    if (loop.signal.aborted) await listener.close();
    return listener;
  } catch (error) {
    await release();
    throw error;
  }
}

/** What was settled when an inherited socket was bound. */
const BOUND = ["host", "port", "path", "interface", "reusePort", "ipv6Only"] as const;

function checkConsistent(options: ListenOptions): void {
  const { fd, path, reusePort, ipv6Only } = options;
  const settled = BOUND.find((name) => options[name] !== undefined && options[name] !== false);
  if (fd !== undefined && settled) {
    throw new UsageError("invalid_option", `listen: "${settled}" does not apply beside "fd".`);
  }
  if (path !== undefined && (reusePort || ipv6Only)) {
    const name = reusePort ? "reusePort" : "ipv6Only";
    throw new UsageError("invalid_option", `listen: "${name}" does not apply to a Unix socket.`);
  }
}

async function bind(loop: Loop, settings: ListenSettings, adopt: Adopt): Promise<Binding> {
  const { fd, backlog = 4096, reusePort = false, ipv6Only = false } = settings;
  const guarded = guardAccepted(settings, adopt);
  if (fd !== undefined) return await inherit(loop, fd, backlog, guarded);
  const viaMain = loop.io instanceof SystemDriver ? threadHooks.listen : undefined;
  const { addresses, name } = await resolveEndpoint(loop, settings, settings.signal);
  const options: BindOptions = { backlog, reusePort, ipv6Only, name };
  const tryAt = (address: Address): Promise<Binding | CloseReason> =>
    (viaMain?.(loop, address, options, guarded) ?? loop.io.listen(address, options, guarded)).catch(
      systemFailure,
    );
  if (settings.interface !== undefined) return await bindInterface(loop, settings, tryAt);
  const { path } = settings;
  const isFile = path !== undefined && !path.startsWith("@") && loop.io instanceof SystemDriver;
  const taken = isFile && !viaMain && !await vacateSocketPath(loop, path);
  let outcome = taken ? systemFailure({ code: "EADDRINUSE" }) : await tryAt(addresses[0]);
  // A name such as localhost may lead with an address of a family that is switched off.
  for (const address of addresses.slice(1)) {
    if ("code" in outcome && outcome.code === "address_unavailable") outcome = await tryAt(address);
  }
  if (!("code" in outcome)) return outcome;
  const message = `Cannot listen on ${formatEndpoint(settings)}. ${outcome.message}`;
  throw new ConnectionError({ ...outcome, message });
}

async function inherit(loop: Loop, fd: number, backlog: number, adopt: Adopt): Promise<Binding> {
  if (!loop.io.inherit) {
    throw new UsageError("unsupported", `listen: the ${loop.io.name} driver has no "fd".`);
  }
  try {
    const options = { backlog, reusePort: false, ipv6Only: false, name: undefined };
    return await (threadHooks.listen?.(loop, fd, options, adopt) ??
      loop.io.inherit(fd, backlog, adopt));
  } catch (error) {
    const reason = systemFailure(error);
    const message = `Cannot listen on descriptor ${fd}. ${reason.message}`;
    throw new ConnectionError({ ...reason, message });
  }
}
