/** The same code over HTTP and then WebSocket: only the policy changes. */

import { createStreams } from "@netrole/ss";
import { h1 } from "@netrole/ss/h1";
import { parsePolicy } from "@netrole/ss/policy";
import { ws } from "@netrole/ss/ws";
import { serve } from "@netrole/ws";
import policy from "./policy.json" with { type: "json" };

await using server = await serve({
  port: 0,
  fetch: async (request) => new Response(`${(await request.text()).toUpperCase()} over HTTP`),
  message: (socket, text) => socket.send(`${String(text).toUpperCase()} over WebSocket`),
});

await using streams = await createStreams({ policy: parsePolicy(policy), protocols: [h1, ws] });

/** The program names a stream type. It knows no host, protocol, trust or retry. */
async function shout(): Promise<void> {
  const reply = await streams.request("shout", { body: "hello" });
  console.log(reply.text());
}

await streams.overlay({ s: [{ shout: { port: server.port } }] });
await shout();

await streams.overlay({ s: [{ shout: { protocol: "ws" } }] });
await shout();
