import type { ConfigPlace } from "../config/problems.ts";
import type { LoadedConfig } from "../config/read_config.ts";
import type { ServerConfig } from "../config/types.ts";
import { endpointsOf, planSockets } from "../endpoints.ts";
import { type RunningServer, startServer, type StartServerOptions } from "../start.ts";
import type { Inheritance } from "./serve_supervised.ts";
import type { ServingPlan } from "./supervisor.ts";

/** A `LoadedConfig` that can be cloned. The keys of `places` are still parts of `config` after. */
interface Packed {
  readonly config: ServerConfig;
  readonly places: ReadonlyMap<object, ConfigPlace>;
}

/**
 * The plan that serves a configuration. The configuration travels in it, so the serving process has
 * just what the sockets were bound for, whatever has since happened to the files.
 */
export function planServer({ config, placeOf }: LoadedConfig): ServingPlan {
  // `endpointsOf` would find the same faults, but not their lines.
  planSockets(config, placeOf);
  const vhostParts = config.vhosts.flatMap((vhost) => [vhost, ...vhost.mounts, ...vhost.protocols]);
  const places = new Map([config, ...vhostParts].map((part) => [part, placeOf(part)]));
  return { endpoints: endpointsOf(config), data: { config, places } satisfies Packed };
}

/** In a serving process, starts the server that {@linkcode planServer} planned. */
export function startPlannedServer(
  { descriptors, data }: Inheritance,
  options: Pick<StartServerOptions, "context"> = {},
): Promise<RunningServer> {
  const { config, places } = data as Packed;
  const placeOf = (part: object): ConfigPlace => places.get(part) ?? { file: "conf" };
  return startServer({ config, warnings: [], placeOf }, { ...options, descriptors });
}
