/** Bridges one interface of a D-Bus service to WebSocket clients. */

import { connect } from "@netrole/dbus";
import {
  FlagError,
  integerFlag,
  parseFlags,
  runApp,
  serveUntilInterrupted,
} from "../../apps/cli.ts";
import { bridge } from "./bridge.ts";
import { exportThermostat, THERMOSTAT } from "./thermostat.ts";

const USAGE = `
Usage: serve.ts [--address A] [--host HOST] [--port PORT] [DEST PATH INTERFACE]

Bridges an interface to WebSocket clients. With none named, it runs a thermostat and bridges that.
The address is session by default, the host 127.0.0.1 and the port 8080.`;

await runApp("dbus-websocket", async () => {
  const { values, positionals } = parseFlags(USAGE, {
    address: { type: "string", default: "session" },
    host: { type: "string", default: "127.0.0.1" },
    port: { type: "string", default: "8080" },
  });
  const port = integerFlag("--port", values.port, 0, 65_535);
  const [destination, path, name] = positionals;
  const named = positionals.length > 0;
  if (named && positionals.length !== 3) throw new FlagError("Give DEST, PATH and INTERFACE.");

  await using bus = await connect(values.address);
  if (!named) {
    exportThermostat(bus);
    await bus.requestName(THERMOSTAT.destination);
  }
  const proxy = await bus.proxy(named ? { destination, path, interface: name } : THERMOSTAT);
  await using server = await bridge(proxy, { host: values.host, port });
  const lost = await Promise.race([serveUntilInterrupted(server, "ws"), bus.closed]);
  if (lost) throw new Error(`The bus has gone. ${lost.message}`);
});
