// Arguments: linux|portable

import { h1 } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import { createContext, type DriverName, listen } from "@netrole/net";

const fetch = (_request: Request): Response => new Response("Hello, world!");
const context = createContext({ driver: Deno.args[0] as DriverName });
// Both versions share the port, as they do under Deno.serve.
const { port } = await listen({ context, port: 0, roles: [h2({ fetch }), h1({ fetch })] });

console.log(`Listening on http://127.0.0.1:${port}`);
