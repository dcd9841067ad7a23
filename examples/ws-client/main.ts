/** A WebSocket client that reconnects, and takes up where it was cut off. */

import { connect, serve } from "@netrole/ws";

// A server that sends two numbers and then restarts.
await using server = await serve({
  port: 0,
  message(socket, last) {
    socket.send(`${Number(last) + 1}`);
    socket.send(`${Number(last) + 2}`);
    if (last === "0") socket.close(1012, "Restarting");
  },
});

let last = "0";

await using socket = await connect(`ws://127.0.0.1:${server.port}`, {
  retry: { backoff: [100, 1000, 5000], conceal: 10 },
  // This runs on every connection, so it is where a session is taken up again.
  open(socket) {
    console.log(`Connected, going on from ${last}`);
    socket.send(last);
  },
});

// One loop reads through all the connections.
for await (const message of socket) {
  last = String(message);
  console.log(`Got ${last}`);
  if (last === "4") break;
}
