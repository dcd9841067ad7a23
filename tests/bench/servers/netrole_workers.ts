// Arguments: linux|portable, the number of workers, echo|broadcast

import { isMainThread } from "node:worker_threads";
import { startWorkers, type WorkerInfo } from "@netrole/cluster/workers";
import { createContext, type DriverName } from "@netrole/net";
import { serve, type WebSocketProtocol } from "@netrole/ws";

const MODES: Record<string, WebSocketProtocol> = {
  echo: { message: (socket, data) => void socket.send(data) },
  broadcast: {
    open: (socket) => void socket.subscribe("all"),
    message: (socket, data) => void socket.publish("all", data, { self: true }),
  },
};

export default async function start({ data }: WorkerInfo<string>): Promise<void> {
  await serve({ port: 0, ...MODES[data] });
}

if (isMainThread) {
  const [driver, count, data] = Deno.args;
  const context = createContext({ driver: driver as DriverName });
  const { port } = await startWorkers(import.meta.url, { count: Number(count), data, context });
  console.log(`Listening on ws://127.0.0.1:${port}`);
}
