// One set of cases for every backplane.

import assert from "node:assert/strict";
import { inProcess, joinBackplane } from "@netrole/cluster";
import { nats } from "@netrole/cluster/nats";
import { valkey } from "@netrole/cluster/valkey";
import * as mqtt from "@netrole/mqtt";
import { connect, serve } from "@netrole/ws";
import { until, within } from "../support/drivers.ts";
import { startNats, startNode, startRedis } from "../support/engines.ts";
import { collect, texts } from "../support/mqtt.ts";
import { needs, testWith } from "../support/needs.ts";

const ENGINES = [
  ["NATS", needs.program("nats-server"), startNats, nats],
  ["NATS cluster", needs.program("nats-server"), () => startNats({ size: 3 }), nats],
  ["Redis", needs.program("redis-server"), startRedis, valkey],
];

function startInProcess() {
  const backplane = inProcess();
  return { url: () => backplane, converged() {}, async [Symbol.asyncDispose]() {} };
}

/** Runs `fn` on each kind of backplane, with three nodes. */
function testOver(kinds, name, fn, options = {}) {
  for (const [kind, missing, start, open] of kinds) {
    testWith([missing], `${name} [${kind}]`, async () => {
      await using engine = await start();
      const node = (n, join) => startNode(open(engine.url(n), options), join);
      await using a = await node(0);
      await using b = await node(1);
      await using c = await node(2);
      /** Waits until every subscription is in force everywhere. */
      const settle = async (...more) => {
        await Promise.all([a, b, c, ...more].map(({ membership }) => membership.flush()));
        await engine.converged();
      };
      /** Waits until `to` has had all that `from` published before. */
      const drain = async (from, to) => {
        const heard = to.hear(["$end"]);
        await settle(to);
        from.topics.publish("$end", "");
        await until(() => heard.length > 0);
        heard.stop();
      };
      await within(40_000, fn({ a, b, c, engine, node, settle, drain }));
    });
  }
}

const testAll = (...args) =>
  testOver([["in process", undefined, startInProcess, (it) => it], ...ENGINES], ...args);
const testEngines = (...args) => testOver(ENGINES, ...args);

const received = (node) => node.context.metrics.snapshot().backplane_received_total;
const causes = (node) => node.gaps.map(({ cause }) => cause);
const dropped = (node) => node.gaps.reduce((sum, gap) => sum + gap.dropped, 0);

testAll("every node gets a message once, as the type that it was", async (t) => {
  const nodes = [t.a, t.b, t.c];
  const heard = nodes.map((node) => node.hear(["room"]));
  await t.settle();
  const large = new Uint8Array(3_000_000).map((_, n) => n % 251);
  const sent = ["", "héllo 🌍", "\uFEFFx", new Uint8Array(), Uint8Array.of(104, 255), large];
  sent.push("é".repeat(700_000), "last");
  for (const data of sent) assert.equal(t.a.topics.publish("room", data), 1);
  const reused = Uint8Array.of(1);
  t.a.topics.publish("room", reused);
  reused[0] = 2;
  await t.drain(t.a, t.b);
  await t.drain(t.a, t.c);
  const expected = [...sent, Uint8Array.of(1)].map((data) => ["room", data]);
  for (const each of heard) assert.deepEqual(each, expected);
  assert.deepEqual(nodes.flatMap(causes), []);
});

testAll("overlapping subscriptions give one copy, in each publisher's order", async (t) => {
  const heard = t.c.hear(["a/b", "a"], ["#", "a/#", "a/+", "+/b", "+/+"]);
  await t.settle();
  const names = ["a/b", "a/b", "a", "x/b", "a/c", "z/z/z"];
  const script = (who) => Array.from({ length: 3000 }, (_, n) => [names[n % 6], `${who}${n}`]);
  const large = ["a/b", `a${"x".repeat(1_200_000)}`];
  const [fromA, fromB] = [[large, ...script("a")], script("b")];
  for (let at = 0; at < fromA.length; at += 500) {
    for (const message of fromA.slice(at, at + 500)) t.a.topics.publish(...message);
    for (const message of fromB.slice(at, at + 500)) t.b.topics.publish(...message);
    await t.a.membership.flush();
  }
  await t.drain(t.a, t.c);
  await t.drain(t.b, t.c);
  assert.deepEqual(heard.filter(([, data]) => data[0] === "a"), fromA);
  assert.deepEqual(heard.filter(([, data]) => data[0] === "b"), fromB);
});

testAll("names and wildcards mean across nodes what they mean on one", async (t) => {
  const deep = "d/".repeat(20), long = "l".repeat(65_000);
  const names = [
    ...["", "/", "//", "a", "A", "a/", "/a", "a/b", "a.b", "a b", "a/b/c", "a/b/c/d/e", "a\r\nb"],
    ...["*", ">", "a.>", "a/*", "?", "[a]", "\\", "+", "#", "a/+", "%", "%002e", ".", "~", "a/~"],
    ...["комната/一", "é", "e\u0301", "🌍", "\ud83c", "\uFFFD", "\0", "$SYS/x", "$"],
    ...[
      `${deep}x`,
      `${deep}y`,
      "d/".repeat(15) + "d",
      "d/".repeat(14) + "d",
      `${long}1`,
      `${long}2`,
    ],
  ];
  const filters = [
    ...["#", "+", "+/+", "a/#", "a/+", "+/#", "/#", "a/+/c", "+/+/+/+/e", "a/+/#", "$SYS/#", "*/#"],
    ...["комната/+", "a.b/#", "a", `${deep}+`, `${deep}#`, `${"d/".repeat(15)}#`, `${long}1/#`],
    `${"d/".repeat(16)}#`,
  ];
  // One at a time, or a broad subscription would fetch what a narrow one fails to.
  for (const wanted of [[names, []], ...filters.map((filter) => [[], [filter]])]) {
    const [here, there] = [t.a, t.b].map((node) => node.hear(...wanted));
    await t.settle();
    for (const name of names) t.a.topics.publish(name, "x");
    await t.drain(t.a, t.b);
    assert.ok(here.length > 0);
    assert.deepEqual(there, here);
    here.stop();
    there.stop();
  }
});

testAll("a node is sent only the topics that it has subscribers for", async (t) => {
  const [first, second] = [t.b.hear(["in"], ["f/+"]), t.b.hear(["in"], ["f/+"])];
  const round = async () => {
    await t.settle();
    const before = received(t.b);
    for (const name of ["in", "out", "f/1", "g/1"]) t.a.topics.publish(name, "x");
    await t.drain(t.a, t.b);
    return received(t.b) - before - 1;
  };
  assert.equal(await round(), 2);
  first.stop();
  assert.equal(await round(), 2);
  second.stop();
  assert.equal(await round(), 0);
  assert.equal(received(t.c), 0);
  await t.settle();
  if (t.engine.subscriptions) assert.equal(await t.engine.subscriptions(), 0);
});

testAll("vhosts pair up by name, or by their order if they have none", async (t) => {
  const make = ({ context }) =>
    [{ name: "shop. *" }, { name: "blog" }, {}, {}].map((it) => context.createVhost(it).topics);
  const [from, to] = [make(t.a), make(t.b)];
  const heard = to.map((topics) => t.b.hear([], ["#"], topics));
  await t.settle();
  from.forEach((topics, n) => topics.publish("t", `${n}`));
  await t.drain(t.a, t.b);
  assert.deepEqual(heard, [0, 1, 2, 3].map((n) => [["t", `${n}`]]));
});

testAll("nodes that also share a second backplane get no second copy", async (t) => {
  const inner = inProcess();
  await using one = await t.node(0, { group: "machine" });
  await using two = await t.node(1, { group: "machine" });
  for (const { context } of [one, two]) await joinBackplane(inner, { context });
  const heard = [one, two, t.c].map((node) => node.hear(["t"]));
  await t.settle(one, two);
  one.topics.publish("t", "inside");
  await t.drain(one, t.c);
  t.c.topics.publish("t", "outside");
  await t.drain(t.c, one);
  await t.drain(t.c, two);
  for (const each of heard) assert.deepEqual(each, [["t", "inside"], ["t", "outside"]]);
});

testAll("WebSocket handlers need no change, and a closing node's last words get out", async (t) => {
  const start = async ({ context }) => {
    const { port } = await serve({
      context,
      port: 0,
      open: (socket) => void socket.subscribe("lobby"),
      message: (socket, data) => void socket.publish("lobby", data),
      close: (socket) => void socket.publish("lobby", "left"),
    });
    const heard = [];
    const message = (_socket, data) => void heard.push(data);
    return { heard, socket: await connect(`ws://127.0.0.1:${port}`, { context, message }) };
  };
  const [here, there] = [await start(t.a), await start(t.b)];
  await t.settle();
  here.socket.send("hello");
  here.socket.send(Uint8Array.of(7));
  await until(() => there.heard.length === 2);
  await t.a.context.close();
  await until(() => there.heard.length === 3);
  assert.deepEqual([here.heard, there.heard], [[], ["hello", Uint8Array.of(7), "left"]]);
});

async function startBroker({ context }, options) {
  const server = await mqtt.serve({ context, port: 0, ...options });
  const client = (own) => mqtt.connect(`mqtt://127.0.0.1:${server.port}`, { context, ...own });
  return { server, client };
}

testAll("MQTT messages cross with QoS and properties; retained ones and $ stay", async (t) => {
  const [here, there] = [await startBroker(t.a), await startBroker(t.b)];
  const [sender, reader] = [await here.client(), await there.client()];
  const got = await collect(reader, "s/+", { qos: 2 });
  const local = await collect(reader, "$x/#");
  await t.settle();
  const properties = { contentType: "a/b", userProperties: [["k", "v"]], messageExpiry: 60_000 };
  await sender.publish("$x/1", "no", { qos: 1 });
  await sender.publish("other", "no", { qos: 1 });
  await sender.publish("s/1", "one", { qos: 1, retain: true, properties });
  await sender.publish("s/2", "two", { qos: 2 });
  await until(() => got.length === 2);
  assert.deepEqual(got.map((it) => [it.topic, it.text(), it.qos]), [
    ["s/1", "one", 1],
    ["s/2", "two", 2],
  ]);
  const { subscriptionIdentifiers: _, ...carried } = got[0].properties;
  assert.deepEqual(carried, properties);
  assert.deepEqual([local.length, received(t.b)], [0, 2]);
  assert.deepEqual([here, there].map(({ server }) => server.broker.stats.retained), [1, 0]);
});

testAll("a will crosses, and waits for an offline session on another node", async (t) => {
  const [here, there] = [await startBroker(t.a), await startBroker(t.b)];
  const session = { clientId: "sleeper", clean: false, sessionExpiry: 60_000 };
  const reader = await there.client(session);
  await collect(reader, "wills/#", { qos: 1 });
  await reader.close();
  await t.settle();
  await here.client({
    will: { topic: "wills/1", payload: "gone", qos: 1 },
    clientId: "twice",
    retry: false,
  });
  await here.client({ clientId: "twice", retry: false });
  await until(() => there.server.broker.stats.queued === 1);
  const got = [];
  await there.client({ ...session, onMessage: (message) => void got.push(message) });
  await until(() => got.length > 0);
  assert.deepEqual(texts(got), ["gone"]);
});

testAll("with shareTopics, MQTT and a vhost hear each other across nodes once", async (t) => {
  const shared = (node) => startBroker(node, { shareTopics: true, vhost: node.context.vhost });
  const [here, there] = [await shared(t.a), await shared(t.b)];
  const got = await collect(await there.client(), "t/#", { qos: 1 });
  const heard = t.b.hear(["t"]);
  await shared(t.c);
  await t.settle();
  const sender = await here.client();
  await sender.publish("t", "mqtt", { qos: 1, properties: { payloadFormat: 1 } });
  t.a.topics.publish("t/only", "vhost");
  await until(() => texts(got).includes("vhost"));
  assert.deepEqual(got.map((it) => [it.text(), it.qos]), [["mqtt", 1], ["vhost", 0]]);
  assert.deepEqual(heard, [["t", "mqtt"]]);
  assert.equal(received(t.c), 0);
});

testAll("a node that has left delivers locally, and no further", async (t) => {
  const [here, there] = [t.a.hear(["t"]), t.b.hear(["t"])];
  await t.settle();
  t.a.topics.publish("t", "before");
  await t.a.membership.close();
  t.a.topics.publish("t", "after");
  await until(() => there.length > 0);
  t.b.topics.publish("t", "unheard");
  await t.b.membership.flush();
  await assert.rejects(t.a.membership.flush(), { code: "invalid_state" });
  assert.deepEqual(here.map(([, data]) => data), ["before", "after"]);
  assert.deepEqual(there.map(([, data]) => data), ["before", "unheard"]);
});

testEngines("an outage is reported, the queue is bounded, and subscriptions return", async (t) => {
  const [here, there] = [t.a.hear(["t"]), t.b.hear(["t"], ["f/+"])];
  const gone = t.b.hear(["gone"]);
  await t.settle();
  await t.engine.stop();
  await until(() => t.a.gaps.length > 0 && t.b.gaps.length > 0);
  await assert.rejects(t.a.membership.flush(), { code: "unavailable" });
  gone.stop();
  const late = t.b.hear(["late"]);
  const sent = Array.from({ length: 1000 }, (_, n) => ["t", `${n}`.padEnd(1000)]);
  for (const message of sent) t.a.topics.publish(...message);
  assert.deepEqual(here, sent);
  await t.engine.start();
  await until(() => [t.a, t.b, t.c].every((node) => causes(node).includes("reconnected")));
  await t.settle();
  for (const name of ["gone", "late", "f/1"]) t.a.topics.publish(name, "x");
  await t.drain(t.a, t.b);
  assert.deepEqual([...new Set(causes(t.a))], ["disconnected", "overflow", "reconnected"]);
  assert.deepEqual(causes(t.b), ["disconnected", "reconnected"]);
  assert.ok(dropped(t.a) >= 800 && dropped(t.a) < 900);
  assert.deepEqual(there, [...sent.slice(dropped(t.a)), ["f/1", "x"]]);
  assert.deepEqual([late.length, received(t.b)], [1, there.length + 2]);
}, { maxQueuedBytes: 200_000, rejoinDelay: 2000 });

testOver(
  ENGINES.filter(([kind]) => kind !== "NATS cluster").map(([kind, missing, ...rest]) => [
    kind,
    missing ?? needs.unix(),
    ...rest,
  ]),
  "an engine that stops answering is given up, and nothing is sent twice",
  async (t) => {
    const there = t.b.hear(["t"]);
    await t.settle();
    const [{ child }] = t.engine.daemons;
    child.kill("SIGSTOP");
    t.a.topics.publish("t", "unconfirmed");
    await until(() => [t.a, t.b, t.c].every((node) => node.gaps.length > 0));
    assert.match(t.a.gaps[0].message, /no answer in 1000 ms/);
    child.kill("SIGCONT");
    await until(() => [t.a, t.b, t.c].every((node) => causes(node).includes("reconnected")));
    t.a.topics.publish("t", "after");
    await t.drain(t.a, t.b);
    assert.ok(there.length <= 2 && there.length + dropped(t.a) >= 2);
    assert.deepEqual(there.at(-1), ["t", "after"]);
  },
  { timeout: 1000, rejoinDelay: 0 },
);

testEngines("leaving while the engine is down counts what never left", async (t) => {
  await t.engine.stop();
  await until(() => t.a.gaps.length > 0);
  for (const name of ["a", "a", "b"]) t.a.topics.publish(name, "x");
  await t.a.membership.close();
  assert.equal(dropped(t.a), 3);
});

testEngines("the largest message crosses an engine with its default settings", async (t) => {
  const heard = t.b.hear(["t"], ["#"]);
  await t.settle();
  const text = "0123456789abcdef".repeat(1 << 20);
  t.a.topics.publish("t", text);
  await until(() => heard.length + t.a.gaps.length + t.b.gaps.length > 0);
  assert.deepEqual([...t.a.gaps, ...t.b.gaps], []);
  assert.ok(heard[0][1] === text);
});

testEngines("a message over the limit stays local and is reported", async (t) => {
  const [here, there] = [t.a.hear(["t"]), t.b.hear(["t"])];
  await t.settle();
  for (const data of ["é".repeat(51), "é".repeat(50)]) t.a.topics.publish("t", data);
  await t.drain(t.a, t.b);
  assert.deepEqual([here.length, there], [2, [["t", "é".repeat(50)]]]);
  await until(() => t.a.gaps.length > 0);
  assert.deepEqual([causes(t.a), dropped(t.a)], [["oversize"], 1]);
}, { maxMessageSize: 100 });

testOver([ENGINES[0], ENGINES[2]], "ten thousand topics are subscribed and let go", async (t) => {
  const names = Array.from({ length: 10_000 }, (_, n) => `user/${n}`);
  const heard = t.b.hear(names);
  await t.settle();
  assert.equal(await t.engine.subscriptions(), names.length);
  for (const name of names) t.a.topics.publish(name, name);
  await until(() => heard.length === names.length);
  assert.deepEqual(heard, names.map((name) => [name, name]));
  heard.stop();
  await t.settle();
  assert.equal(await t.engine.subscriptions(), 0);
});
