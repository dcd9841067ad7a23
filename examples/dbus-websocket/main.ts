/** Bridges a D-Bus service to WebSocket clients, which call it in JSON and hear its signals. */

import * as dbus from "@netrole/dbus";
import * as ws from "@netrole/ws";
import { bridge } from "./bridge.ts";
import { exportThermostat, THERMOSTAT } from "./thermostat.ts";

// Peer to peer needs no daemon. serve.ts runs the same bridge on a real bus.
await using service = await dbus.serve({ port: 0, anonymous: true, open: exportThermostat });
await using peer = await dbus.connect(service.url, { peer: true });
const thermostat = await peer.proxy({ path: THERMOSTAT.path, interface: THERMOSTAT.interface });
await using server = await bridge(thermostat, { port: 0 });

await using client = await ws.connect(`ws://127.0.0.1:${server.port}`);
client.send(JSON.stringify({ id: 1, call: "Boost", args: [2] }));

// A signal, a changed property and the result.
for (let left = 3; left > 0; left--) console.log(await client.read());
