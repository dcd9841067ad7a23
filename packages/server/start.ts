import { accessSync, constants } from "node:fs";
import { dirname } from "node:path";
import { type Context, type DrainOptions, formatAddress } from "@netrole/core";
import { checkOptions, is, type Rules } from "@netrole/core/internal";
import { loadLinkRewriter } from "@netrole/mounts/internal";
import { defaultContext, listen, type Listener } from "@netrole/net";
import type { ConfigWarning } from "./config/problems.ts";
import type { LoadedConfig } from "./config/read_config.ts";
import type { VhostConfig } from "./config/types.ts";
import { planSockets, type SocketPlan } from "./endpoints.ts";
import { assumeIdentity, giveSocket, lookUpIdentity } from "./identity.ts";
import { loadPlugins } from "./plugins/load_plugins.ts";
import { RequestLimit } from "./vhosts/address_limits.ts";
import { Assembly } from "./vhosts/assembly.ts";
import { ACME_PROTOCOL, openRenewals, type Renewal } from "./vhosts/certificates.ts";
import { Entrance } from "./vhosts/entrance.ts";
import { type OpenVhost, openVhost } from "./vhosts/open_vhost.ts";
import { SharedSocket } from "./vhosts/shared_socket.ts";

/** Options for {@linkcode startServer}. */
export interface StartServerOptions {
  /** The context to run on. @default the thread's own */
  context?: Context;
  /** Sockets that already listen, by the `key` that `endpointsOf` gives. @default each is bound */
  descriptors?: ReadonlyMap<string, number>;
}

/** A configuration that is being served. Disposing it closes it. */
export interface RunningServer extends AsyncDisposable {
  /** One for each socket, in the order of the vhosts. */
  readonly listeners: readonly Listener[];
  /** Where each of them listens, such as `https://[::]:443`. */
  readonly urls: readonly string[];
  /** Stops listening, lets connections finish, and then stops the plugins and closes the logs. */
  close(options?: DrainOptions): Promise<void>;
}

interface Prepared {
  readonly sockets: readonly { plan: SocketPlan; socket: SharedSocket }[];
  readonly vhosts: readonly OpenVhost[];
  readonly renewals: readonly Renewal[];
}

const RULES: Rules<StartServerOptions> = { context: is.object, descriptors: is.object };

/**
 * Finds what `readConfig` cannot: a missing user or interface, a bad key, a plugin that fails. It
 * runs the plugins' `init`, but binds no socket and makes no file. It rejects with a `ConfigError`,
 * or gives the warnings that {@linkcode startServer} would log.
 */
export async function checkServer(
  loaded: LoadedConfig,
  options: Pick<StartServerOptions, "context"> = {},
): Promise<ConfigWarning[]> {
  checkOptions("checkServer", options, { context: is.object });
  const assembly = new Assembly(loaded, options.context ?? defaultContext(), true);
  await prepare(assembly).finally(() => assembly.release());
  return assembly.warnings;
}

/**
 * Serves a configuration. It reads the keys, opens the logs and listens, and then makes the whole
 * process the configured user before it serves anyone. Its own warnings go to the context's log.
 */
export async function startServer(
  loaded: LoadedConfig,
  options: StartServerOptions = {},
): Promise<RunningServer> {
  checkOptions("startServer", options, RULES);
  const { config } = loaded;
  const { context = defaultContext(), descriptors } = options;
  const assembly = new Assembly(loaded, context, false);
  const entrance = new Entrance(config.maxConnectionsPerAddress);
  const listeners: Listener[] = [];
  const close = async (drain?: DrainOptions): Promise<void> => {
    await Promise.all(listeners.map((listener) => listener.close(drain)));
    await assembly.release();
  };
  try {
    const prepared = await prepare(assembly);
    // The serving user may not be able to read the folder that modules are kept in.
    if (config.vhosts.some(({ mounts }) => mounts.some(({ origin }) => origin.kind === "proxy"))) {
      await loadLinkRewriter();
    }
    for (
      const { plan: { endpoint: { key, ...endpoint }, awaited, vhosts }, socket } of prepared
        .sockets
    ) {
      const fd = descriptors?.get(key);
      const where = fd === undefined ? { ...endpoint, interface: awaited } : { fd };
      const roles = [...socket.options.roles, entrance];
      listeners.push(
        await listen({ ...socket.options, ...where, roles }).catch((it) =>
          assembly.blame(vhosts[0], it)
        ),
      );
      for (const vhost of vhosts) {
        const { listen } = vhost;
        if (listen.kind === "unix") assembly.at(vhost, () => giveSocket(listen.path, listen));
      }
    }
    assembly.at(config, () => assumeIdentity(config));
    entrance.open();
    for (const renewal of prepared.renewals) startRenewal(assembly, renewal, prepared, listeners);
    for (const { message } of assembly.warnings) context.log.warn(message);
    const urls = prepared.sockets.map(({ socket }, index) =>
      urlOf(socket.first.settings, listeners[index])
    );
    return { listeners, urls, close, [Symbol.asyncDispose]: () => close() };
  } catch (error) {
    await close({ timeout: 0 });
    throw error;
  }
}

async function prepare(assembly: Assembly): Promise<Prepared> {
  const { config, loaded } = assembly;
  assembly.at(config, () => lookUpIdentity(config));
  if (config.threads > 1) assembly.warn(config, '"count-threads" is ignored: one thread serves.');
  const plans = planSockets(config, loaded.placeOf);
  const { plugins, warnings } = await loadPlugins(config.pluginDirectories);
  assembly.warnings.push(...warnings);
  const { maxRequestsPerAddress } = config;
  const commons = {
    plugins: new Map([[ACME_PROTOCOL, { name: ACME_PROTOCOL, optIn: true }], ...plugins]),
    renewals: await openRenewals(assembly),
    requests: maxRequestsPerAddress ? new RequestLimit(maxRequestsPerAddress) : undefined,
  };
  const vhosts = new Map<VhostConfig, OpenVhost>();
  for (const settings of config.vhosts) {
    const { listen } = settings;
    if (listen.kind === "unix") assembly.at(settings, () => lookUpIdentity(listen));
    vhosts.set(settings, await openVhost(assembly, settings, commons));
  }
  const sockets = plans.map((plan) => {
    if (plan.awaited) {
      assembly.warn(
        plan.vhosts[0],
        `${plan.awaited} has no address. It is listened on once it has one.`,
      );
    }
    return { plan, socket: new SharedSocket(assembly, plan.vhosts.map((it) => vhosts.get(it)!)) };
  });
  return { sockets, vhosts: [...vhosts.values()], renewals: commons.renewals };
}

function startRenewal(
  assembly: Assembly,
  { entry, path, certificate }: Renewal,
  { sockets, vhosts }: Prepared,
  listeners: readonly Listener[],
): void {
  try {
    accessSync(dirname(path), constants.W_OK);
  } catch {
    assembly.warn(
      entry,
      `The serving user cannot write to ${dirname(path)}, so no certificate can be saved.`,
    );
  }
  certificate!.start((pair) => {
    for (const vhost of vhosts.filter(({ settings }) => settings.tls?.cert === path)) {
      // The authority sends the whole chain, and the other settings were read while that was allowed.
      const tls = { ...vhost.tls, ...pair };
      sockets.forEach(({ socket }, index) => socket.replaceTls(listeners[index], vhost, tls));
    }
  });
}

function urlOf({ tls, raw }: VhostConfig, { address }: Listener): string {
  const scheme = raw?.when === "always" ? (tls ? "tls" : "tcp") : tls ? "https" : "http";
  return address.transport === "unix"
    ? `${scheme}+unix://${address.path}`
    : `${scheme}://${formatAddress(address)}`;
}
