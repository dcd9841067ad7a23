// Deleting one key again and again from a large Map costs V8 more each time: see SteadyMap.

import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { createContext } from "@netrole/net";
import { inProcess, joinBackplane } from "@netrole/cluster";
import { memoryFilesystem } from "@netrole/fuse";
import { FileStore } from "../packages/mounts/file_store.ts";
import { RouteIndex } from "../packages/netlink/route_index.ts";
import { testMqtt } from "./support/mqtt.ts";

const CROWD = Array.from({ length: 300 }, (_, index) => index);

/** Runs `step` 20 times, and fails if it deletes one key twice from a crowded Map or Set. */
async function assertSteady(step) {
  const deleted = new WeakMap(), repeats = [];
  const originals = [Map, Set].map(({ prototype }) => {
    const original = prototype.delete;
    prototype.delete = function (key) {
      if (this.size >= CROWD.length && this.has(key)) {
        if (deleted.get(this)?.includes(key)) repeats.push(key);
        deleted.set(this, [...deleted.get(this) ?? [], key]);
      }
      return original.call(this, key);
    };
    return original;
  });
  try {
    for (let round = 0; round < 20; round++) await step();
  } finally {
    [Map.prototype.delete, Set.prototype.delete] = originals;
  }
  assert.deepEqual(repeats.slice(0, 1), []);
}

Deno.test("the check sees a plain Map churn", async () => {
  const map = new Map(CROWD.entries());
  await assert.rejects(assertSteady(() => map.set(0, map.delete(0))), assert.AssertionError);
});

Deno.test("one subscriber comes and goes among many topics, filters and subscribers", async () => {
  await using context = createContext();
  await using _membership = await joinBackplane(inProcess(), { context });
  const { topics } = context.vhost;
  const restless = { deliver() {} }, busy = { deliver() {} };
  for (const index of CROWD) {
    topics.subscribe({ deliver() {} }, "hall");
    topics.subscribe(busy, `room/${index}`);
    topics.subscribeFilter(busy, `${index}/#`);
  }
  await assertSteady(() => {
    for (const subscriber of [restless, busy]) {
      topics.subscribe(subscriber, "hall");
      topics.subscribe(subscriber, "own");
      topics.subscribeFilter(subscriber, "own/#");
    }
    assert.equal(topics.publish("hall", ""), CROWD.length + 2);
    topics.unsubscribeAll(restless);
    topics.unsubscribe(busy, "hall");
    topics.unsubscribe(busy, "own");
    topics.unsubscribeFilter(busy, "own/#");
  });
});

testMqtt("one MQTT client, filter and retained topic come and go among many", async (t) => {
  await using broker = await t.broker();
  const clients = await Promise.all(CROWD.map((index) => t.client({ clientId: `c${index}` })));
  const [busy] = clients;
  for (const index of CROWD) {
    await busy.subscribe(`${index}`, () => {});
    await busy.publish(`${index}`, "kept", { retain: true, qos: 1 });
  }
  await assertSteady(async () => {
    await (await busy.subscribe("own", () => {})).unsubscribe();
    await using restless = await t.client({ clientId: "restless" });
    for (const text of ["kept", ""]) await restless.publish("own", text, { retain: true, qos: 1 });
  });
  await Promise.all(clients.map((client) => client.close()));
  await broker.close();
});

Deno.test("one route flaps among many", async () => {
  const index = new RouteIndex();
  const routes = CROWD.map((at) => ({ family: 4, destination: `10.${at >> 8}.${at & 255}.0/24` }));
  for (const route of routes) index.add(route);
  await assertSteady(() => {
    index.remove(routes[0]);
    index.add(routes[0]);
  });
});

Deno.test("one name comes and goes in a large directory", async () => {
  const filesystem = memoryFilesystem(), call = { uid: 1, gid: 2, pid: 3 };
  for (const index of CROWD) await filesystem.mkdir(`/${index}`, 0o755, call);
  await assertSteady(async () => {
    await filesystem.mkdir("/lock", 0o755, call);
    await filesystem.rmdir("/lock", call);
  });
});

Deno.test("one file is asked for again and again in a full cache", async () => {
  const root = mkdtempSync(join(tmpdir(), "netrole-"));
  try {
    for (const index of CROWD) writeFileSync(join(root, `${index}`), "text");
    // A file is not cached until its timestamp can be trusted.
    await delay(100);
    const store = new FileStore(root, 2 ** 24, 1024);
    const files = CROWD.map((index) => store.find(`${index}`));
    await assertSteady(() => assert.equal(store.find("0"), files[0]));
  } finally {
    rmSync(root, { recursive: true });
  }
});
