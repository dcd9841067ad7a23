/**
 * webfuse's older protocol, in JSON-RPC. It can only read. An adapter mounts what a provider lends,
 * and either of the two may be the server.
 *
 * ```ts
 * import { mount } from "@netrole/fuse";
 * import { adapterServer } from "@netrole/webfuse/legacy";
 * import { serve } from "@netrole/ws";
 *
 * const protocol = adapterServer({ attach: (name, files) => mount(`/mnt/${name}`, files) });
 * await serve({ ...protocol, port: 8080 });
 * ```
 *
 * @module
 */

export { type Adapter, type ClientOptions, connectAdapter, connectProvider } from "./clients.ts";
export {
  adapterServer,
  type AdapterServerOptions,
  type Authenticator,
  providerServer,
  type ProviderServerOptions,
  type ServerOptions,
} from "./servers.ts";
