// Arguments: linux|portable|deno. It serves `GET /SIZE`, and answers a POST with its body's size.

import { serve } from "@netrole/hono";
import { createContext, type DriverName } from "@netrole/net";
import { measure, patterned } from "../clients/pattern.ts";

async function fetch(request: Request): Promise<Response> {
  if (request.method === "POST") return new Response(String(await measure(request.body!)));
  return new Response(patterned(Number(new URL(request.url).pathname.slice(1))));
}

function onListen({ port }: { port: number }): void {
  console.log(`Listening on http://127.0.0.1:${port}`);
}

const [driver] = Deno.args;
if (driver === "deno") Deno.serve({ hostname: "127.0.0.1", port: 0, onListen }, fetch);
else {
  const context = createContext({ driver: driver as DriverName });
  await serve({ context, port: 0, fetch }, onListen);
}
