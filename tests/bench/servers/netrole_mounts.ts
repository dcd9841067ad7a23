// Arguments: linux|portable PORT FOLDER|URL

import { serve } from "@netrole/h1";
import { files, mounts, reverseProxy } from "@netrole/mounts";
import { createContext, type DriverName } from "@netrole/net";

const [driver, port, source] = Deno.args;
await serve({
  context: createContext({ driver: driver as DriverName }),
  port: Number(port),
  fetch: mounts({ "/": source.startsWith("http://") ? reverseProxy(source) : files(source) }),
});
