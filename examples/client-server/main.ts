/** A client and a server on one loop: relays a feed to its own subscribers. */

import { connect, serve } from "@netrole/ws";

// Somebody else's feed, which sends its prices when it is asked.
await using feed = await serve({
  port: 0,
  message(socket) {
    for (const price of ["101.5", "102.0", "99.75"]) socket.send(price);
  },
});

// The relay holds one connection to the feed, however many subscribers it has.
await using relay = await serve({ port: 0, open: (socket) => socket.subscribe("prices") });
await using upstream = await connect(`ws://127.0.0.1:${feed.port}`, {
  message: (_socket, price) => relay.publish("prices", price),
});

await using subscriber = await connect(`ws://127.0.0.1:${relay.port}`);
upstream.send("start");

let left = 3;
for await (const price of subscriber) {
  console.log(`Relayed ${price}`);
  if (--left === 0) break;
}
