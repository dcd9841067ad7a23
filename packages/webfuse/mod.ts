/**
 * Remote filesystems over WebSocket, in the protocol of webfuse: a device mounts files that stay in
 * a browser or on a PC. `/stdio` has stdiofs, `/legacy` the older protocol, and `/browser` a
 * provider for pages.
 *
 * ```ts no-run
 * import { mount } from "@netrole/fuse";
 * import { serve } from "@netrole/webfuse";
 *
 * await using server = await serve({ port: 8081 });
 * await using mounted = await mount("/mnt/remote", server.filesystem);
 * await mounted.closed;
 * ```
 *
 * @module
 */

export type { AuthenticationInfo, Authenticator } from "./authenticator.ts";
export { providerPage } from "./page.ts";
export { provide, type ProvideOptions } from "./provider.ts";
export { serve, type ServeOptions, type Server } from "./serve.ts";
export { type Webfuse, webfuse, type WebfuseOptions } from "./service.ts";
export type { DialOptions, Link } from "./web_socket.ts";
