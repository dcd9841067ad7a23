// Arguments: linux|portable, port, QoS, publishers, subscribers of each

import { connect, type QoS } from "@netrole/mqtt";
import { createContext, type DriverName } from "@netrole/net";
import { runFlows } from "./mqtt_flow.ts";

const context = createContext({ driver: Deno.args[0] as DriverName });
const [port, qos, ...shape] = Deno.args.slice(1).map(Number);
const options = { qos: qos as QoS };

await runFlows(async () => {
  const client = await connect(`mqtt://127.0.0.1:${port}`, { context, version: 4, retry: false });
  return {
    publish: (topic, payload) => void client.publish(topic, payload, options),
    subscribe: ([filter], take) => client.subscribe(filter, (it) => take(it.payload), options),
  };
}, shape);
