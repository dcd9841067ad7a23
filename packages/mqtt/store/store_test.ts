import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { connect } from "@netrole/mqtt";
import { openStore } from "@netrole/mqtt/store";
import { REAL_DRIVERS, testOn, until } from "../../../tests/support/drivers.ts";
import { collect, memoryStore, testMqtt, texts } from "../../../tests/support/mqtt.ts";
import { scratch, script } from "../../../tests/support/processes.ts";

const LASTING = { clientId: "s", clean: false };

testMqtt("an acknowledgement waits for the commit, and one commit serves many", async (t) => {
  const store = memoryStore();
  await t.broker({ store });
  const client = await t.client();
  store.manual = true;
  let acknowledged = 0;
  for (let i = 0; i < 100; i++) {
    client.publish(`a/${i}`, "x", { qos: 1, retain: true }).then(() => acknowledged++);
  }
  await t.network.advance(5000);
  assert.equal(acknowledged, 0);
  store.finish();
  await t.network.idle();
  assert.equal(acknowledged, 100);
});

testMqtt("a store that fails is reported and tried again, with nothing acknowledged", async (t) => {
  const store = memoryStore();
  await t.broker({ store });
  const client = await t.client();
  const { commit } = store;
  store.commit = () => Promise.reject(new Error("disk full"));
  let acknowledged = false;
  client.publish("a", "x", { qos: 1, retain: true }).then(() => acknowledged = true);
  await t.network.advance(1500);
  assert.deepEqual([acknowledged, t.errors.splice(0).length], [false, 2]);
  store.commit = commit;
  await t.network.advance(1000);
  assert.ok(acknowledged && store.records.has("ra"));
});

testMqtt("publishers are not read while the store is far behind, hook or no hook", async (t) => {
  for (const hook of [undefined, () => Promise.resolve(true)]) await outrunStore(t, hook);
});

async function outrunStore(t, authorizePublish) {
  const store = memoryStore();
  await using server = await t.broker({ store, authorizePublish });
  const { broker } = server;
  const client = await t.client();
  store.manual = true;
  for (let i = 0; i < 28; i++) client.publish(`${i}`, new Uint8Array(2 ** 20), { retain: true });
  await t.network.idle();
  assert.ok(broker.stats.received < 20);
  store.manual = false;
  store.finish();
  await t.network.idle();
  assert.equal(broker.stats.received, 28);
}

testMqtt("expiry and a delayed will go on across a restart, and leave no record", async (t) => {
  const store = memoryStore();
  const first = await t.broker({ store });
  const will = { topic: "will", payload: "bye", delay: 5000 };
  const client = await t.client({ ...LASTING, sessionExpiry: 9000, will });
  await client.subscribe("$share/g/a", { qos: 1 });
  await client.close({ reasonCode: 4 });
  await first.broker.publish("a", "queued", { qos: 1 });
  await first.close();
  await t.network.advance(3000);
  const { broker } = await t.broker({ store });
  const got = await collect(await t.client(), "will");
  await t.network.advance(1900);
  assert.deepEqual([got.length, broker.stats.queued, broker.stats.subscriptions], [0, 1, 2]);
  await t.network.advance(200);
  assert.deepEqual(texts(got), ["bye"]);
  await t.network.advance(4000);
  assert.deepEqual([...store.records.keys()], ["version"]);
  await assert.rejects(t.broker({ store: memoryStore(new Map([["version", "2"]])) }), /format 2/);
});

testOn(REAL_DRIVERS.slice(0, 1), "all that was acknowledged survives kill -9", async (t) => {
  using folder = scratch();
  const start = () =>
    script(`
      import { serve } from "@netrole/mqtt";
      import { openStore } from "@netrole/mqtt/store";
      const store = await openStore(${JSON.stringify(`${folder.path}/store.db`)});
      console.log("port", (await serve({ port: 0, store })).port);
    `);
  const join = async (broker, options) => {
    const [, port] = await broker.waitFor(/port (\d+)\n/);
    return connect(`mqtt://127.0.0.1:${port}`, { context: t.context, retry: false, ...options });
  };
  await using first = start();
  const subscriber = await join(first, LASTING);
  await subscriber.subscribe("a", { qos: 2 });
  await subscriber.close();
  const publisher = await join(first);
  const properties = { userProperties: [["é", "1"]] };
  await publisher.publish("kept/é", Uint8Array.of(0, 255), { qos: 1, retain: true, properties });
  const acknowledged = [];
  await Promise.allSettled(Array.from({ length: 3000 }, async (_, i) => {
    await publisher.publish("a", `${i}`, { qos: 1 + i % 2 });
    if (acknowledged.push(`${i}`) === 300) first.kill("SIGKILL");
  }));
  await first.exited;

  await using second = start();
  const resumed = await join(second, LASTING);
  const got = await collect(resumed, "a", { qos: 2 });
  await until(() => new Set(texts(got)).isSupersetOf(new Set(acknowledged)));
  assert.deepEqual(texts(got), got.map((_, i) => `${i}`));
  const kept = await collect(resumed, "kept/#");
  await until(() => kept.length);
  assert.deepEqual([...kept[0].payload], [0, 255]);
  assert.deepEqual(kept[0].properties.userProperties, properties.userProperties);
});

Deno.test("a file that is in use, foreign or newer is refused and left as it is", async () => {
  using folder = scratch();
  const path = `${folder.path}/store.db`;
  const store = await openStore(path);
  await store.commit(new Map([["a", ""], ["b", Uint8Array.of(1)], ["c", "12"]]));
  await assert.rejects(openStore(path), { code: "locked" });
  await store.close();
  const again = await openStore(path);
  assert.deepEqual(again.load(), [["a", ""], ["b", Uint8Array.of(1)], ["c", "12"]]);
  await again.close();

  const edit = (file, sql) => {
    const database = new DatabaseSync(file);
    database.exec(sql);
    database.close();
  };
  edit(path, "PRAGMA user_version = 2");
  await assert.rejects(openStore(path), /has format 2/);
  edit(`${folder.path}/other.db`, "CREATE TABLE t (a)");
  writeFileSync(`${folder.path}/notes.txt`, "not a database, but long enough to be taken for one");
  for (const name of ["other.db", "notes.txt"]) {
    const before = readFileSync(`${folder.path}/${name}`);
    await assert.rejects(openStore(`${folder.path}/${name}`), { code: "wrong_format" });
    assert.deepEqual(readFileSync(`${folder.path}/${name}`), before);
  }
  await assert.rejects(openStore(`${folder.path}/no/such.db`), { code: "storage" });
});

testMqtt("damaged records are refused in plain words, and the store is released", async (t) => {
  const head = new TextEncoder().encode("[1,false,false,-1,0]");
  const damaged = [
    ["rtopic", "9"],
    ["s1", "{"],
    ["s1", '["a",null,0,null,"soon",null]'],
    ["m1", Uint8Array.of(9)],
    // Its one property is none that MQTT has.
    ["m1", Uint8Array.of(0, head.length, ...head, 0, 1, 97, 1, 0x7f)],
  ];
  for (const record of damaged) {
    const store = memoryStore(new Map([["version", "1"], record]));
    let closed = false;
    store.close = () => Promise.resolve(void (closed = true));
    await assert.rejects(t.broker({ store }), /records are damaged/);
    assert.deepEqual([closed, store.records.size], [true, 2]);
  }
});

testMqtt("a publish that waits for a full disk rejects when the broker closes", async (t) => {
  const store = memoryStore();
  const server = await t.broker({ store });
  const { broker } = server;
  await t.network.idle();
  store.commit = () => Promise.reject(new Error("disk full"));
  const waiting = [];
  for (const topic of ["a", "b"]) {
    waiting.push(assert.rejects(broker.publish(topic, "x", { retain: true }), /disk full/));
    await t.network.idle();
  }
  await assert.rejects(server.close(), /disk full/);
  await Promise.all(waiting);
  assert.equal(t.errors.splice(0).length, 1);
});
