// Arguments: linux|portable

import { serve } from "@netrole/mqtt";
import { createContext, type DriverName } from "@netrole/net";

const context = createContext({ driver: Deno.args[0] as DriverName });
const server = await serve({ context, port: 0 });
console.log(`Listening on mqtt://127.0.0.1:${server.port}`);
