// Handlers as their authors wrote them for Deno.serve. They are only type-checked.

import { serve } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import { serve as serveApp } from "@netrole/hono";
import { serve as serveSockets } from "@netrole/ws";

const onTcp: Deno.ServeHandler<Deno.NetAddr> = (_, info) => new Response(info.remoteAddr.hostname);
const anywhere: Deno.ServeHandler = () => new Response();

for (const start of [serve, h2, serveApp, serveSockets]) {
  start({ fetch: onTcp });
  start({ fetch: anywhere });
}
serve({ fetch: (request, info) => new Response(request.url + info.remoteAddr.hostname) });
serveApp({ fetch: (request, info) => new Response(request.url + info.version) });
