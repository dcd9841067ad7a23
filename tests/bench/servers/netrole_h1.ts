// Arguments: linux|portable|handle

import { serve } from "@netrole/h1";
import type { HttpServerOptions } from "@netrole/http";
import { createContext } from "@netrole/net";

const [variant] = Deno.args;
const TEXT = { "content-type": "text/plain;charset=UTF-8" };
const handler: HttpServerOptions = variant === "handle"
  ? { handle: (exchange) => exchange.respond(200, TEXT, "Hello, world!") }
  : { fetch: (_request) => new Response("Hello, world!") };

const context = createContext({ driver: variant === "portable" ? "portable" : "linux" });
const server = await serve({ context, port: 0, ...handler });

console.log(`Listening on http://127.0.0.1:${server.port}`);
