// Arguments: linux|portable PORT UPSTREAM_PORT

import { createContext, type DriverName, listen } from "@netrole/net";
import { rawProxy } from "@netrole/raw";

const [driver, port, upstream] = Deno.args;
await listen({
  context: createContext({ driver: driver as DriverName }),
  port: Number(port),
  roles: [rawProxy({ to: { port: Number(upstream) } })],
});
