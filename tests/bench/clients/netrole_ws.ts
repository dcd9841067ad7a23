// Arguments: linux|portable, and those of echo_loop.cjs

import { createContext, type DriverName } from "@netrole/net";
import { connect } from "@netrole/ws";
import run from "./echo_loop.cjs";

const context = createContext({ driver: Deno.args[0] as DriverName });
await run((url: string, onMessage: (data: unknown) => void) =>
  connect(url, { context, message: (_socket, data) => onMessage(data) })
);
