/**
 * Fetch handlers for a web server: a router by longest prefix, files, redirects, a reverse proxy,
 * basic authentication and access logs. Each works alone, on Netrole or on `Deno.serve`.
 *
 * ```ts
 * import { serve } from "@netrole/h1";
 * import { files, mounts, redirect } from "@netrole/mounts";
 *
 * const fetch = mounts({ "/": files("public"), "/old": redirect("/new", { appendPath: true }) });
 * await using server = await serve({ port: 0, fetch });
 * ```
 *
 * @module
 */

export { accessLog, type AccessLogOptions } from "./access_log.ts";
export { basicAuth, basicAuthGuard, type BasicAuthOptions, userOf } from "./basic_auth.ts";
export type { CachePolicy, FilesOptions } from "./file_options.ts";
export { files } from "./files.ts";
export type { ClientInfo, Handler } from "./handler.ts";
export type { ReverseProxyOptions, UpstreamOptions } from "./proxy_options.ts";
export { reverseProxy } from "./reverse_proxy.ts";
export { redirect, type RedirectOptions } from "./redirect.ts";
export { type Mount, type MountMatch, mountOf, mounts, type MountsOptions } from "./router.ts";
