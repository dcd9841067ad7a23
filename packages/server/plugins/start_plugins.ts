import type { Service, Vhost } from "@netrole/core";
import { didYouMean, messageOf } from "@netrole/core/internal";
import type { FetchHandler } from "@netrole/http";
import type { WebSocketProtocol } from "@netrole/ws";
import {
  ConfigError,
  type ConfigPlace,
  type ConfigWarning,
  warningAt,
} from "../config/problems.ts";
import type { LoadedConfig } from "../config/read_config.ts";
import type { MountConfig, VhostConfig } from "../config/types.ts";
import type { Plugin } from "./plugin.ts";

/** The plugins of one vhost, ready to serve. */
export interface StartedPlugins {
  /** Those that serve WebSocket, the default one first. They are not yet behind `basic-auth`. */
  readonly protocols: readonly WebSocketProtocol[];
  /** The handler of each `callback://` mount. */
  readonly callbacks: ReadonlyMap<MountConfig, FetchHandler>;
  /** The role for raw connections, if the vhost takes them. */
  readonly raw: Service | undefined;
  /** The names that no plugin has. */
  readonly warnings: readonly ConfigWarning[];
}

interface Started {
  readonly plugin: Plugin;
  readonly protocol: WebSocketProtocol;
  readonly shared: unknown;
}

/** Runs the `init` of each plugin that `settings` calls for on `vhost`, which later destroys them. */
export function startPlugins(
  vhost: Vhost,
  settings: VhostConfig,
  { config, placeOf }: LoadedConfig,
  plugins: ReadonlyMap<string, Plugin>,
): StartedPlugins {
  const warnings: ConfigWarning[] = [];
  const started = new Map<string, Started>();

  function start(name: string, place: ConfigPlace): Started | undefined {
    const plugin = plugins.get(name);
    if (!plugin || started.has(name)) return started.get(name);
    const options = settings.protocols.find((it) => it.name === name)?.options ?? {};
    const { fetch: _fetch, raw: _raw, optIn: _optIn, ...handlers } = plugin;
    const protocol = {
      pingInterval: config.pingInterval || Infinity,
      ...handlers,
      init: () => plugin.init?.(vhost, options, config),
    };
    try {
      started.set(name, { plugin, protocol, shared: vhost.bind(protocol).shared });
    } catch (cause) {
      throw new ConfigError(place, `"${name}" cannot start: ${messageOf(cause)}`, { cause });
    }
    return started.get(name);
  }

  function unknown(name: string): string {
    const hint = didYouMean(name, plugins.keys(), 'Put its module in a "plugin-dir".');
    return `There is no plugin "${name}".${hint}`;
  }

  for (const entry of settings.protocols) {
    if (!start(entry.name, placeOf(entry))) {
      warnings.push(warningAt(placeOf(entry), unknown(entry.name)));
    }
  }
  // As in lwsws, a vhost that chooses none has them all.
  if (settings.protocols.length === 0) {
    for (const { name, optIn } of plugins.values()) if (!optIn) start(name, placeOf(settings));
  }
  // Taken now, so that a mount does not open its plugin to WebSocket on every other path.
  const first = settings.protocols.findLast((it) => it.default)?.name;
  const protocols = Array.from(started.values(), (it) => it.protocol)
    .filter((it) => it.open ?? it.message ?? it.stream ?? it.handshake)
    .sort((a, b) => Number(b.name === first) - Number(a.name === first));

  const callbacks = new Map<MountConfig, FetchHandler>();
  for (const mount of settings.mounts) {
    const { origin, mountpoint } = mount;
    if (origin.kind !== "callback") continue;
    const { plugin, shared } = start(origin.protocol, placeOf(mount)) ?? {};
    if (plugin?.fetch) {
      const details = { mountpoint, options: origin.options, shared };
      callbacks.set(mount, (request, info) => plugin.fetch!(request, info, details));
    } else {
      warnings.push(
        warningAt(
          placeOf(mount),
          plugin ? `"${plugin.name}" has no "fetch" for this mount.` : unknown(origin.protocol),
        ),
      );
      // Leaving the mount out would hand its paths to a shorter one.
      callbacks.set(mount, () => new Response("No plugin answers here.\n", { status: 404 }));
    }
  }

  if (!settings.raw) return { protocols, callbacks, raw: undefined, warnings };
  const name = settings.raw.protocol;
  const { plugin, shared } = start(name, placeOf(settings)) ?? {};
  if (!plugin?.raw) {
    throw new ConfigError(
      placeOf(settings),
      plugin ? `"${name}" takes no raw connections.` : unknown(name),
    );
  }
  return { protocols, callbacks, raw: plugin.raw(shared), warnings };
}
