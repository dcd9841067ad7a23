/**
 * Runs a Hono app on Netrole: HTTP/1.1, HTTP/2, TLS and WebSockets on one port.
 *
 * ```ts
 * import { Hono } from "hono";
 * import { serve, upgradeWebSocket } from "@netrole/hono";
 *
 * const app = new Hono();
 * app.get("/", (c) => c.text("Hello"));
 * app.get("/echo", upgradeWebSocket(() => ({ onMessage: (event, ws) => ws.send(`${event.data}`) })));
 * await using server = await serve({ fetch: app.fetch, port: 0 });
 * ```
 *
 * @module
 */

export { getConnInfo } from "./conn_info.ts";
export { serve, type ServeOptions } from "./serve.ts";
export { upgradeWebSocket, type WebSocketOptions } from "./websocket.ts";
