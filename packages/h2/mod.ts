/**
 * HTTP/2, server and client.
 *
 * ```ts
 * import { connect, serve } from "@netrole/h2";
 *
 * await using server = await serve({ port: 0, fetch: () => new Response("Hello") });
 * await using connection = await connect(`http://127.0.0.1:${server.port}`);
 * console.log(await (await connection.fetch("/")).text());
 * ```
 *
 * @module
 */

export type { H2Connection } from "./client_connection.ts";
export { connect, type ConnectOptions } from "./connect.ts";
export type { H2ClientOptions, H2Options, H2ServerOptions } from "./options.ts";
export { h2, serve, type ServeOptions } from "./service.ts";
