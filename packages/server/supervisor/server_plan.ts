import { packConfig, type PackedConfig, unpackConfig } from "../config/packed.ts";
import type { LoadedConfig } from "../config/read_config.ts";
import { endpointsOf, planSockets } from "../endpoints.ts";
import type { RunningServer } from "../running_server.ts";
import { startServer, type StartServerOptions } from "../start.ts";
import type { Inheritance } from "./serve_supervised.ts";
import type { ServingPlan } from "./supervisor.ts";

/**
 * The plan that serves a configuration. The configuration travels in it, so the serving process has
 * just what the sockets were bound for, whatever has since happened to the files.
 */
export function planServer(loaded: LoadedConfig): ServingPlan {
  // `endpointsOf` would find the same faults, but not their lines.
  planSockets(loaded.config, loaded.placeOf);
  return { endpoints: endpointsOf(loaded.config), data: packConfig(loaded) };
}

/** In a serving process, starts the server that {@linkcode planServer} planned. */
export function startPlannedServer(
  { descriptors, data }: Inheritance,
  options: Pick<StartServerOptions, "context"> = {},
): Promise<RunningServer> {
  return startServer(unpackConfig(data as PackedConfig), { ...options, descriptors });
}
