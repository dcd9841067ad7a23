/** A role of your own, netstrings, which shares a port with HTTP. */

import { h1 } from "@netrole/h1";
import { dial, listen } from "@netrole/net";
import { netstring, netstringClient, send } from "./netstring.ts";

await using server = await listen({
  port: 0,
  roles: [
    netstring({ message: (wsi, bytes) => send(wsi, bytes.reverse()) }),
    h1({ fetch: () => new Response("Hello") }),
  ],
});

const reply = Promise.withResolvers<Uint8Array>();
const role = netstringClient({ message: (_wsi, bytes) => reply.resolve(bytes) });
const client = await dial({ port: server.port }, role, undefined);
send(client, new TextEncoder().encode("stressed"));
console.log(`Netstring: ${new TextDecoder().decode(await reply.promise)}`);
client.close();

const response = await fetch(`http://127.0.0.1:${server.port}`);
console.log(`HTTP: ${await response.text()}`);
