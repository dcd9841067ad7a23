import type { WorkerInfo } from "@netrole/cluster/workers";
import { serve } from "@netrole/ws";

/** Each worker runs this. It is an ordinary server: `publish` reaches the other threads by itself. */
export default async function chat({ index }: WorkerInfo): Promise<void> {
  await serve({
    port: 0,
    open(socket) {
      socket.subscribe("lobby");
      socket.send(`worker ${index}`);
    },
    message: (socket, data) => socket.publish("lobby", data, { self: true }),
  });
}
