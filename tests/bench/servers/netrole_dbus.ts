/** `DRIVER ADDRESS serve`, or `DRIVER ADDRESS call IN_FLIGHT`. */

import { connect } from "@netrole/dbus";
import { createContext, type DriverName } from "@netrole/net";
import loop from "../clients/dbus_loop.cjs";

const [driver, address, mode, inFlight] = Deno.args;
const { destination, path, interface: name } = loop.TARGET;
const bus = await connect(address, { context: createContext({ driver: driver as DriverName }) });

if (mode === "serve") {
  bus.export(path, { name, methods: { Echo: { in: "su", out: "su", handler: (args) => args } } });
  await bus.requestName(destination);
  console.log("Serving");
} else {
  const echo = (...args: unknown[]): Promise<unknown[]> =>
    bus.call({ destination, path, interface: name, member: "Echo", signature: "su", args });
  loop.keepCalling(echo, Number(inFlight));
}
