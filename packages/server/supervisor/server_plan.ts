import { packConfig, type PackedConfig, unpackConfig } from "../config/packed.ts";
import type { LoadedConfig } from "../config/read_config.ts";
import { bindable, planSockets } from "../endpoints.ts";
import type { RunningServer } from "../running_server.ts";
import { startServer, type StartServerOptions } from "../start.ts";
import type { Inheritance } from "./serve_supervised.ts";
import type { ServingPlan } from "./supervisor.ts";

/**
 * The plan that serves a configuration. The configuration travels in it, so the serving process has
 * just what the sockets were bound for, whatever has since happened to the files.
 */
export function planServer(loaded: LoadedConfig): ServingPlan {
  const sockets = planSockets(loaded.config, loaded.placeOf);
  const plan = { endpoints: bindable(sockets), data: packConfig(loaded) };
  const awaited = sockets.flatMap((it) => it.awaited ?? []);
  if (awaited.length === 0) return plan;
  const successor = (): ServingPlan | undefined => {
    const now = planSockets(loaded.config, loaded.placeOf).map((it) => it.awaited);
    return awaited.every((name) => now.includes(name)) ? undefined : planServer(loaded);
  };
  return { ...plan, successor };
}

/** In a serving process, starts the server that {@linkcode planServer} planned. */
export function startPlannedServer(
  { descriptors, data }: Inheritance,
  options: Pick<StartServerOptions, "context"> = {},
): Promise<RunningServer> {
  return startServer(unpackConfig(data as PackedConfig), { ...options, descriptors });
}
