import assert from "node:assert/strict";
import { memoryStore, testMqtt, texts } from "../../../tests/support/mqtt.ts";

testMqtt("a session's filters and messages never pass to another user", async (t) => {
  const options = {
    store: memoryStore(),
    authorizeSubscribe: (client, { filter }) => filter === client.username,
  };
  const got = [];
  const join = (username) =>
    t.client({ clientId: "c", clean: false, username, onMessage: (it) => void got.push(it) });
  const first = await t.broker(options);
  const ann = await join("ann");
  await ann.subscribe("ann", { qos: 1 });
  await ann.close();
  await first.close();
  const { broker } = await t.broker(options);
  const back = await join("ann");
  assert.ok(back.connack.sessionPresent);
  await back.close();
  await t.network.idle();
  await broker.publish("ann", "queued", { qos: 1 });
  const eve = await join("eve");
  await broker.publish("ann", "live", { qos: 1 });
  await t.network.idle();
  assert.deepEqual([eve.connack.sessionPresent, texts(got)], [false, []]);
});
