/** A broker, a sensor on TCP and a dashboard on WebSocket, with wildcards and a retained message. */

import { connect, serve } from "@netrole/mqtt";

await using server = await serve({ port: 0 });

await using sensor = await connect(`mqtt://127.0.0.1:${server.port}`);
// The broker keeps a retained message for whoever subscribes later.
await sensor.publish("house/attic/temperature", "21.5", { qos: 1, retain: true });

// The same port takes MQTT over WebSocket, as a browser speaks it.
await using dashboard = await connect(`ws://127.0.0.1:${server.port}`);
const readings = await dashboard.subscribe("house/+/temperature", { qos: 1 });

await sensor.publish("house/cellar/humidity", "80", { qos: 1 });
await sensor.publish("house/cellar/temperature", "12.0", { qos: 1 });

for await (const message of readings) {
  console.log(`${message.topic} is ${message.text()}${message.retain ? " (retained)" : ""}`);
  if (!message.retain) break;
}
