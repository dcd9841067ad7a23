import assert from "node:assert/strict";
import {
  collect,
  connectPacket,
  memoryStore,
  packet,
  str,
  testMqtt,
  texts,
} from "../../../tests/support/mqtt.ts";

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

testMqtt(
  "a member that goes leaves its messages to the group, but for QoS 2 in flight",
  async (t) => {
    const { broker } = await t.broker({ maxInflight: 2 });
    const member = await t.raw(connectPacket("member"));
    member.send(packet(0x82, 0, 1, 0, str("$share/g/jobs"), 2));
    await t.network.idle();
    const publisher = await t.client();
    for (const [index, qos] of [1, 2, 1, 2].entries()) {
      await publisher.publish("jobs", `job ${index}`, { qos });
    }
    const got = await collect(await t.client(), "$share/g/jobs", { qos: 2 });
    member.send(packet(0xe0));
    await t.network.idle();
    assert.deepEqual(texts(got), ["job 0", "job 2", "job 3"]);
    assert.deepEqual([broker.stats.dropped, broker.stats.queued], [0, 0]);
  },
);

testMqtt(
  "a stored member that expires after a restart leaves its queue to the group",
  async (t) => {
    const store = memoryStore();
    const first = await t.broker({ store });
    const member = await t.client({ sessionExpiry: 5000 });
    await member.subscribe("$share/g/jobs", { qos: 1 });
    await member.close();
    await t.network.idle();
    await first.broker.publish("jobs", "job", { qos: 1 });
    await first.close();
    await t.broker({ store });
    const got = await collect(await t.client(), "$share/g/jobs", { qos: 1 });
    await t.network.advance(6000);
    assert.deepEqual([texts(got), [...store.records.keys()]], [["job"], ["version"]]);
  },
);
