// Arguments: linux|portable

import { serve } from "@netrole/h1";
import { createContext, type DriverName } from "@netrole/net";

const context = createContext({ driver: Deno.args[0] as DriverName });
const server = await serve({
  context,
  port: 0,
  fetch: (_request) => new Response("Hello, world!"),
});

console.log(`Listening on http://127.0.0.1:${server.port}`);
