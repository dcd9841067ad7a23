/**
 * CGI/1.1 (RFC 3875) as an HTTP handler.
 *
 * ```ts
 * import { cgi } from "@netrole/cgi";
 * import { connect, serve } from "@netrole/h1";
 *
 * const script = String.raw`printf 'Content-Type: text/plain\n\nHello, %s' "$QUERY_STRING"`;
 * const fetch = cgi({ command: "/bin/sh", args: ["-c", script] });
 *
 * await using server = await serve({ port: 0, fetch });
 * await using connection = await connect(`http://127.0.0.1:${server.port}`);
 * console.log(await (await connection.fetch("/?world")).text()); // Hello, world
 * ```
 *
 * @module
 */

export { cgi, type CgiHandler } from "./cgi.ts";
export type { CgiEnvironment, CgiInfo, CgiOptions } from "./options.ts";
