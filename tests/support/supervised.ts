/** A program for a supervisor to run. It answers with its plan's `text`. */

import { h1 } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import { createContext, listen } from "@netrole/net";
import { serveSupervised } from "../../packages/server/supervisor/serve_supervised.ts";
import { ws } from "@netrole/ws";

await serveSupervised(async ({ descriptors, data }) => {
  if (data.fail) throw new Error(data.fail);
  if (data.exit) Deno.exit(data.exit);
  if (data.hang) await new Promise(() => {});
  const context = createContext({ driver: data.driver });
  const fetch = () => new Response(data.text);
  const echo = { message: (socket, message) => socket.send(`${data.text} ${message}`) };
  // Idle connections have to outlast a reload on a busy machine.
  const http = { fetch, headerTimeout: 90_000, idleTimeout: 90_000 };
  const roles = [h2(http), h1(http), ws({ protocols: [echo] })];
  const listeners = [];
  for (const fd of descriptors.values()) {
    listeners.push(await listen({ context, fd, roles, sniffTimeout: 90_000 }));
  }
  return { listeners, close: (options) => context.close(options) };
});
Deno.exit(0);
