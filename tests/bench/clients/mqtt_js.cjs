// Arguments: port, QoS, publishers, subscribers of each

const process = require("node:process");
const mqtt = require("mqtt");
const { runFlows } = require("./mqtt_flow.ts");

const [port, qos, ...shape] = process.argv.slice(2).map(Number);
const options = { qos };

runFlows(async () => {
  const client = await mqtt.connectAsync(`mqtt://127.0.0.1:${port}`, { reconnectPeriod: 0 });
  client.stream.setNoDelay(true);
  return {
    publish: (topic, payload) => client.publish(topic, payload, options),
    subscribe(filters, take) {
      client.on("message", (_topic, payload) => take(payload));
      return client.subscribeAsync(filters, options);
    },
  };
}, shape);
