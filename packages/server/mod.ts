/**
 * The parts of a web server that is set up as lwsws is.
 *
 * ```ts
 * import { readConfig } from "@netrole/server";
 *
 * const { config, warnings } = readConfig("/etc/lwsws");
 * for (const { message } of warnings) console.error(message);
 * console.log(JSON.stringify(config, null, 2));
 * ```
 *
 * @module
 */

export { ConfigError, type ConfigPlace, type ConfigWarning } from "./config/problems.ts";
export { type LoadedConfig, readConfig, type ReadConfigOptions } from "./config/read_config.ts";
export type {
  ListenConfig,
  MountConfig,
  OriginConfig,
  PluginSetting,
  ProtocolConfig,
  ServerConfig,
  ServerTlsConfig,
  TlsConfig,
  VhostConfig,
} from "./config/types.ts";
export { statusPage } from "./pages/status_page.ts";
export { testPage } from "./pages/test_page.ts";
export type { Plugin, PluginMount } from "./plugins/plugin.ts";
export { prometheusText } from "./plugins/prometheus.ts";
export { SupervisorError } from "./supervisor/errors.ts";
export type { HeldEndpoint } from "./supervisor/held_sockets.ts";
export {
  type Inheritance,
  isSupervised,
  serveSupervised,
  type Supervisable,
} from "./supervisor/serve_supervised.ts";
export {
  type ServingPlan,
  supervise,
  type SuperviseOptions,
  type Supervisor,
  supervisorObstacle,
} from "./supervisor/supervisor.ts";
export type { RunningServer } from "./running_server.ts";
export { checkServer, startServer, type StartServerOptions } from "./start.ts";
export { planServer, startPlannedServer } from "./supervisor/server_plan.ts";
