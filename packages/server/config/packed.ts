import type { ConfigPlace } from "./problems.ts";
import type { LoadedConfig } from "./read_config.ts";
import type { ServerConfig } from "./types.ts";

/** A `LoadedConfig` that can be cloned. The keys of `places` are still parts of `config` after. */
export interface PackedConfig {
  readonly config: ServerConfig;
  readonly places: ReadonlyMap<object, ConfigPlace>;
}

export function packConfig({ config, placeOf }: LoadedConfig): PackedConfig {
  const vhostParts = config.vhosts.flatMap((vhost) => [vhost, ...vhost.mounts, ...vhost.protocols]);
  return { config, places: new Map([config, ...vhostParts].map((part) => [part, placeOf(part)])) };
}

export function unpackConfig({ config, places }: PackedConfig): LoadedConfig {
  return { config, warnings: [], placeOf: (part) => places.get(part) ?? { file: "conf" } };
}
