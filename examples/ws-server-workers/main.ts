/** One port and one chat room, served by several threads. */

import { startWorkers, workersObstacle } from "@netrole/cluster/workers";
import { connect } from "@netrole/ws";

// Only Linux lets threads share a port.
const count = workersObstacle() ? 1 : 2;
await using workers = await startWorkers(import.meta.resolve("./chat.ts"), { count });

await using stack = new AsyncDisposableStack();
const join = async () => stack.use(await connect(`ws://127.0.0.1:${workers.port}`));
const clients = await Promise.all(Array.from({ length: 4 }, join));
const homes = await Promise.all(clients.map((client) => client.read()));

clients[0].send("Hello");
for (const [index, client] of clients.entries()) {
  console.log(`Client ${index}, on ${homes[index]}, hears "${await client.read()}"`);
}
