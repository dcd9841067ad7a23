/** A D-Bus object with a method, a property and a signal, and a client that uses it. */

import { connect, serve } from "@netrole/dbus";

const COUNTER = { path: "/com/example/Counter", interface: "com.example.Counter" };

// Peer to peer needs no daemon. On a bus, `connect("session")`, `export` and `requestName`.
await using server = await serve({
  port: 0,
  anonymous: true,
  open(peer) {
    let total = 0;
    const counter = peer.export(COUNTER.path, {
      name: COUNTER.interface,
      properties: { Total: { type: "i", get: () => total } },
      signals: { Added: { amount: "i" } },
      methods: {
        Add: {
          in: { amount: "i" },
          out: { total: "i" },
          handler([amount]: [number]): number {
            counter.emit("Added", [amount]);
            return total += amount;
          },
        },
      },
    });
  },
});

await using client = await connect(server.url, { peer: true });
// A proxy learns the members and their types by introspection.
const counter = await client.proxy(COUNTER);
await counter.subscribe("Added", ({ args }) => console.log(`Signal: Added ${args[0]}`));

console.log(`Method: ${await counter.methods.Add(2)}`);
console.log(`Method: ${await counter.methods.Add(3)}`);
console.log(`Property: ${await counter.get("Total")}`);
