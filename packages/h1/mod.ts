/**
 * HTTP/1.1, server and client.
 *
 * ```ts
 * import { connect, serve } from "@netrole/h1";
 *
 * await using server = await serve({ port: 0, fetch: () => new Response("Hello") });
 * await using connection = await connect(`http://127.0.0.1:${server.port}`);
 * console.log(await (await connection.fetch("/")).text());
 * ```
 *
 * @module
 */

export type { H1ClientOptions } from "./client_connection.ts";
export { connect, type ConnectOptions } from "./connect.ts";
export { connectTunnel } from "./connect_tunnel.ts";
export type { UrlDialSettings } from "./dial_url.ts";
export { h1, serve, type ServeOptions } from "./service.ts";
