/** Real commands over SSH: DRIVER HOST_KEY AUTHORIZED_KEYS. */

import { createContext, type DriverName } from "@netrole/net";
import { authorizedKeys, serve, systemShell } from "@netrole/ssh";

const [driver, hostKey, keys] = Deno.args;
const server = await serve({
  context: createContext({ driver: driver as DriverName }),
  port: 0,
  hostKey,
  authorize: authorizedKeys(keys),
  ...systemShell({ shell: "/bin/sh" }),
});
console.log(`Listening on ssh://127.0.0.1:${server.port}`);
