/**
 * CGI/1.1 (RFC 3875) as an HTTP handler.
 *
 * ```ts ignore
 * import { cgi } from "@netrole/cgi";
 * import { serve } from "@netrole/h1";
 *
 * await serve({
 *   port: 8080,
 *   fetch: cgi({
 *     command: "/usr/lib/git-core/git-http-backend",
 *     env: { GIT_PROJECT_ROOT: "/srv/git", GIT_HTTP_EXPORT_ALL: "1" },
 *   }),
 * });
 * ```
 *
 * @module
 */

export { cgi, type CgiHandler } from "./cgi.ts";
export type { CgiEnvironment, CgiInfo, CgiOptions } from "./options.ts";
