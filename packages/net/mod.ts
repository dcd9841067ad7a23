/**
 * Listening and dialling for every role, on the portable driver or the Linux one.
 *
 * ```ts
 * import type { Role } from "@netrole/core";
 * import { listen } from "@netrole/net";
 *
 * const echo: Role = { name: "echo", data: (wsi, bytes) => (wsi.write(bytes), bytes.length) };
 * await using listener = await listen({
 *   port: 0,
 *   roles: [{ name: "echo", bind: () => ({ accept: (wsi) => wsi.become(echo, undefined) }) }],
 * });
 * ```
 *
 * @module
 */

export { adopt, type Adoptable, type AdoptSettings, type FileSource } from "./adopt.ts";
export {
  createContext,
  type CreateContextOptions,
  defaultContext,
  type DriverName,
} from "./create_context.ts";
export { dial, type DialOptions, type DialSettings } from "./dial.ts";
export { dropPrivileges, type Identity, PrivilegeError } from "./drop_privileges.ts";
export type { Endpoint } from "./endpoint.ts";
export { listen, type ListenOptions, type ListenSettings } from "./listen.ts";
export type { Listener } from "./listener.ts";
export type { RoutePath, RouteSource, SourceAddress } from "./dial/route_source.ts";
export type { SiteOptions } from "./listener_sites.ts";
export type { TlsClientOptions, TlsMaterial, TlsOptions, TlsServerOptions } from "./tls/options.ts";
export { CredentialError } from "./tls/pem.ts";
export type { Conn, StreamPair } from "./stream_channels.ts";
export { createResolver, type DnsResolver, type ResolverOptions } from "./dial/name_servers.ts";
export type { NetworkSettings } from "./dial/network_settings.ts";
export type { LookupOptions, Resolver } from "./dial/resolver.ts";
export type { Tunnel, TunnelRequest } from "./dial/tunnel.ts";
export type { InterfaceSettings } from "./listen_interface.ts";
