import assert from "node:assert/strict";
import { connect, createBroker, overWebSocket, Reason, serve } from "@netrole/mqtt";
import { h1 } from "@netrole/h1";
import { listen } from "@netrole/net";
import { connect as connectSocket, ws } from "@netrole/ws";
import { Authority } from "../../../tests/support/certificates.ts";
import { ALL_DRIVERS, REAL_DRIVERS, testOn, until } from "../../../tests/support/drivers.ts";
import {
  collect,
  connectPacket,
  packet,
  str,
  testMqtt,
  texts,
} from "../../../tests/support/mqtt.ts";
import { Peer } from "../../../tests/support/peer.ts";

async function exchangeAll(url, options) {
  for (const version of [4, 5]) {
    await using client = await connect(url, { ...options, version });
    const got = await collect(client, "é/#", { qos: 2 });
    const sent = [0, 1, 2].flatMap((qos) => [0, 5, 300_000].map((n) => [qos, "x".repeat(n)]));
    for (const [qos, text] of sent) await client.publish("é/a", text, { qos });
    await until(() => got.length === sent.length);
    assert.deepEqual(got.map((it) => [it.qos, it.text()]), sent);
  }
}

testOn(ALL_DRIVERS, "one port carries every QoS over TCP and WebSocket", async ({ context }) => {
  await using server = await serve({ context, port: 0 });
  await exchangeAll(`mqtt://127.0.0.1:${server.port}`, { context });
  await exchangeAll(`ws://127.0.0.1:${server.port}/any/path`, { context });
});

testOn(REAL_DRIVERS, "one TLS port carries mqtts and wss", async ({ context }) => {
  const authority = new Authority();
  await using server = await serve({ context, port: 0, tls: authority.issue() });
  for (const scheme of ["mqtts", "wss"]) {
    const url = `${scheme}://127.0.0.1:${server.port}`;
    await exchangeAll(url, { context, tls: { ca: authority.cert } });
    await assert.rejects(connect(url, { context }), /certificate/i);
  }
});

testMqtt("MQTT shares a port and topics with HTTP and WebSocket", async (t) => {
  const { context } = t;
  await using broker = createBroker({ context, shareTopics: true });
  const chat = {
    name: "chat",
    open: (socket) => socket.subscribe("lobby"),
    message: (socket, data) => void socket.publish("lobby", data),
  };
  const protocols = [chat, overWebSocket(broker)];
  const roles = [broker, h1({ fetch: () => new Response("page") }), ws({ protocols })];
  await listen({ context, port: 1883, roles });
  const heard = [];
  const message = (_socket, data) => void heard.push(data);
  const socket = await connectSocket("ws://127.0.0.1:1883", {
    context,
    protocols: ["chat"],
    message,
  });
  const client = await t.client();
  const got = await collect(client, "+");
  socket.send("from ws");
  await t.network.idle();
  await client.publish("lobby", "text", { qos: 1, properties: { payloadFormat: 1 } });
  await client.publish("lobby", Uint8Array.of(1), { qos: 1 });
  await t.network.idle();
  assert.deepEqual(texts(got), ["from ws", "text", "\x01"]);
  assert.deepEqual(heard, ["text", Uint8Array.of(1)]);
  const page = await Peer.dial({ context, port: 1883 });
  page.send("GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n");
  assert.match(await page.readToEnd(), /^HTTP\/1.1 200[^]*page/);
});

testMqtt("sport/# matches sport, and # does not match $SYS, live or retained", async (t) => {
  const { broker } = await t.broker();
  const topics = ["sport", "sport/a/b", "$SYS/x", "$other", "/a"];
  const cases = {
    "sport/#": ["sport", "sport/a/b"],
    "#": ["sport", "sport/a/b", "/a"],
    "+": ["sport"],
    "+/+": ["/a"],
    "sport/+/#": ["sport/a/b"],
    "$SYS/+": ["$SYS/x"],
  };
  for (const topic of topics) await broker.publish(topic, "kept", { retain: true });
  for (const [filter, expected] of Object.entries(cases)) {
    const got = await collect(await t.client(), filter);
    for (const topic of topics) await broker.publish(topic, "live");
    await t.network.idle();
    assert.deepEqual(got.map((it) => it.topic), [...expected, ...expected], filter);
    assert.deepEqual(got.map((it) => it.retain), got.map((it) => it.text() === "kept"));
  }
});

testMqtt("a crowd gets one message in each version and at each QoS", async (t) => {
  await t.broker();
  const crowd = [];
  for (const version of [4, 5, 5, 4]) {
    for (const qos of [0, 1, 2]) {
      const identifier = version === 5 ? crowd.length : undefined;
      crowd.push([qos, await collect(await t.client({ version }), "a", { qos, identifier })]);
    }
  }
  const publisher = await t.client();
  const sent = ["one", "x".repeat(100_000), "three"];
  await Promise.all(sent.map((text) => publisher.publish("a", text, { qos: 2 })));
  await t.network.idle();
  for (const [index, [qos, got]] of crowd.entries()) {
    assert.deepEqual(got.map((it) => [it.qos, it.text()]), sent.map((text) => [qos, text]));
    const identifiers = index >= 3 && index < 9 ? [index] : undefined;
    assert.deepEqual(got[0].properties.subscriptionIdentifiers, identifiers);
  }
});

testMqtt("subscription options and an empty retained message are honoured", async (t) => {
  const { broker } = await t.broker();
  const client = await t.client();
  await client.publish("a", "kept", { qos: 1, retain: true });
  const never = await collect(await t.client(), "a", {
    retainHandling: 2,
    retainAsPublished: true,
  });
  const own = await collect(client, "a", { noLocal: true, retainHandling: 1 });
  await client.subscribe("a", { noLocal: true, retainHandling: 1 });
  await client.publish("a", "", { qos: 1, retain: true });
  await t.network.idle();
  assert.deepEqual(texts(own), ["kept"]);
  assert.deepEqual(never.map((it) => [it.text(), it.retain]), [["", true]]);
  assert.deepEqual([broker.stats.retained, broker.stats.retainedBytes], [0, 0]);
});

testMqtt("more retained messages than a queue holds all reach a new subscriber", async (t) => {
  const { broker } = await t.broker({ maxQueued: 5, maxInflight: 2 });
  for (let i = 0; i < 500; i++) broker.publish(`a/${i}`, "x", { qos: 1, retain: true });
  const got = await collect(await t.client(), "a/+", { qos: 1 });
  await t.network.idle();
  assert.equal(new Set(got.map((it) => it.topic)).size, 500);
});

testMqtt("properties are passed on, and expiry counts down and then drops", async (t) => {
  const drops = [];
  await t.broker({ onDrop: (report) => drops.push(report) });
  const lasting = { clientId: "s", clean: false };
  const first = await t.client(lasting);
  await first.subscribe("a", { qos: 1, identifier: 9 });
  await first.close();
  const properties = {
    payloadFormat: 1,
    contentType: "text/plain",
    responseTopic: "r",
    correlationData: Uint8Array.of(1, 2),
    userProperties: [["k", "1"], ["k", "2"]],
  };
  const publisher = await t.client();
  const send = (text, messageExpiry, retain) =>
    publisher.publish("a", text, { qos: 1, retain, properties: { ...properties, messageExpiry } });
  await send("stale", 5000, true);
  await send("fresh", 60_000);
  await t.network.advance(10_000);
  const got = await collect(await t.client(lasting), "a", { qos: 1 });
  await t.network.advance(1000);
  assert.deepEqual(texts(got), ["fresh"]);
  const expected = { ...properties, messageExpiry: 50_000, subscriptionIdentifiers: [9] };
  assert.deepEqual(got[0].properties, expected);
  assert.deepEqual(drops, [{ clientId: "s", reason: "expired", count: 1 }]);
});

testMqtt("a will is published on a loss or on request, and not on a DISCONNECT", async (t) => {
  const clients = new Map();
  await t.broker({ onConnect: (client) => clients.set(client.id, client) });
  const got = await collect(await t.client(), "will");
  const mortal = (id, more) =>
    t.client({ clientId: id, retry: false, will: { topic: "will", payload: id }, ...more });
  await (await mortal("polite")).close();
  await (await mortal("polite4", { version: 4 })).close();
  await (await mortal("asks")).close({ reasonCode: Reason.disconnectWithWill });
  const kicked = await mortal("kicked");
  clients.get("kicked").disconnect();
  assert.equal((await kicked.closed).code, "administrative_action");
  await t.network.idle();
  assert.deepEqual(texts(got), ["asks", "kicked"]);
});

testMqtt(
  "a delayed will waits, is called off by a return, and goes with its session",
  async (t) => {
    const { broker } = await t.broker();
    const got = await collect(await t.client(), "will");
    const vanish = async (clientId, sessionExpiry) => {
      const will = { topic: "will", payload: clientId, delay: 5000 };
      await (await t.client({ clientId, sessionExpiry, will })).close({ reasonCode: 4 });
    };
    await vanish("gone", 60_000);
    await vanish("back", 60_000);
    await vanish("brief", 2000);
    await t.network.advance(4000);
    assert.deepEqual(texts(got), ["brief"]);
    assert.ok((await t.client({ clientId: "back", clean: false })).connack.sessionPresent);
    await t.network.advance(2000);
    assert.deepEqual(texts(got), ["brief", "gone"]);
    assert.equal(broker.stats.sessions, 3);
    await t.network.advance(55_000);
    assert.equal(broker.stats.sessions, 2);
  },
);

testMqtt("a second connection takes the session over, and the first stays away", async (t) => {
  await t.broker();
  const first = await t.client({ clientId: "a", clean: false });
  await first.subscribe("x", { qos: 1 });
  const got = [];
  const second = await t.client({ clientId: "a", clean: false, onMessage: (it) => got.push(it) });
  assert.equal((await first.closed).code, "session_taken_over");
  await second.publish("x", "kept", { qos: 1 });
  await t.network.advance(120_000);
  assert.deepEqual([texts(got), second.connected], [["kept"], true]);
  const clean = await t.client({ clientId: "a" });
  assert.equal((await clean.publish("x", "", { qos: 1 })).reasonCode, 0x10);
});

testMqtt("a shared subscription deals messages out, past members that are away", async (t) => {
  await t.broker();
  const away = await t.client({ clientId: "away", clean: false });
  await away.subscribe("$share/g/jobs", { qos: 1 });
  await away.close();
  const hands = [];
  for (const filter of ["$share/g/jobs", "$share/g/jobs", "$share/h/jobs", "jobs"]) {
    hands.push(await collect(await t.client(), filter, { qos: 1 }));
  }
  const publisher = await t.client();
  for (let i = 0; i < 10; i++) await publisher.publish("jobs", `${i}`, { qos: 1 });
  await t.network.idle();
  assert.deepEqual(hands.map((hand) => hand.length), [5, 5, 10, 10]);
});

testMqtt("$SYS has the figures, and no client may write there", async (t) => {
  await t.broker();
  const client = await t.client();
  const got = await collect(client, "$SYS/broker/clients/connected");
  await t.network.advance(25_000);
  assert.deepEqual(texts(got), ["0", "1"]);
  await assert.rejects(client.publish("$SYS/x", "", { qos: 1 }), { code: "not_authorized" });
});

testMqtt("hooks that take their time decide, and keep messages in order", async (t) => {
  const later = (verdict) => t.network.idle().then(() => verdict);
  await t.broker({
    authenticate(client, password) {
      client.data = client.username;
      return later(new TextDecoder().decode(password) === "p w" || Reason.badUserNameOrPassword);
    },
    authorizePublish: (client, { topic, payload }) =>
      payload[0] % 2 ? later(topic === client.data) : topic === client.data,
    authorizeSubscribe: (client, { filter }) => later(filter === client.data),
  });
  for (const version of [4, 5]) {
    const ann = { version, username: "ann", password: "p w" };
    await assert.rejects(t.client({ ...ann, password: "x" }), {
      code: "bad_user_name_or_password",
    });
    const will = { topic: "bob", payload: "1" };
    await assert.rejects(t.client({ ...ann, will }), { code: "not_authorized" });
    const client = await connect("mqtt://ann:p%20w@127.0.0.1", { context: t.context, version });
    await assert.rejects(client.subscribe("#"), { reasonCode: version === 5 ? 0x87 : 0x80 });
    const got = await collect(client, "$share/g/ann", { qos: 1 });
    await Promise.all([1, 2, 3, 4].map((n) => client.publish("ann", `${n}`, { qos: 1 })));
    const denied = client.publish("bob", "1", { qos: 2 });
    await (version === 5 ? assert.rejects(denied, { code: "not_authorized" }) : denied);
    assert.deepEqual(texts(got), ["1", "2", "3", "4"]);
    await client.close();
  }
});

testMqtt("a hook that throws, hangs or gives no answer lets nobody in", async (t) => {
  const hooks = {
    throws: () => Promise.reject(new Error("database down")),
    hangs: () => new Promise(() => {}),
    silent: () => {},
    fine: () => true,
  };
  await t.broker({ hookTimeout: 1000, authenticate: ({ id }) => hooks[id]() });
  await assert.rejects(t.client({ clientId: "throws" }), { code: "unspecified_error" });
  assert.equal(t.errors.pop().message, "database down");
  await assert.rejects(t.client({ clientId: "silent" }), { code: "not_authorized" });
  const hung = assert.rejects(t.client({ clientId: "hangs" }), { code: "server_busy" });
  await t.network.advance(1200);
  await hung;
  assert.ok((await t.client({ clientId: "fine" })).connected);
});

testMqtt("each limit refuses with its reason code", async (t) => {
  await t.broker({
    ...{ maxPacketSize: 2000, maxSubscriptions: 1, maxRetainedBytes: 1000 },
    ...{ maxTopicDepth: 2, maxSessions: 1, maxSessionExpiry: 5000 },
  });
  const client = await t.client({ sessionExpiry: 9000 });
  assert.equal(client.connack.properties.sessionExpiry, 5000);
  await assert.rejects(t.client(), { code: "quota_exceeded" });
  await assert.rejects(client.subscribe("a/b/c"), { code: "topic_filter_invalid" });
  await client.subscribe("a");
  await assert.rejects(client.subscribe("b"), { code: "quota_exceeded" });
  await assert.rejects(client.publish("a/b/c", "", { qos: 1 }), { code: "topic_name_invalid" });
  await assert.rejects(client.publish("b", "x".repeat(2000)), { code: "packet_too_large" });
  const retain = (topic) => client.publish(topic, "x".repeat(500), { qos: 1, retain: true });
  await retain("b");
  await retain("b");
  await assert.rejects(retain("c"), { code: "quota_exceeded" });
  const text = { qos: 1, properties: { payloadFormat: 1 } };
  await assert.rejects(client.publish("b", Uint8Array.of(0xff), text), { reasonCode: 0x99 });
});

testMqtt("a bad packet gets its reason code, and ends only its own connection", async (t) => {
  await t.broker({ maxPacketSize: 100, maxInflight: 1 });
  const bystander = await t.client();
  const qos2 = (id) => [...packet(0x34, str("a"), 0, id, 0)];
  const cases = [
    ["81", [0x36, 0]],
    ["81", packet(0x30, 0, 9, "a")],
    ["81", packet(0x30, 0, 1, 0xff, 0)],
    ["81", packet(0x82, 0, 1, 0, str("a"), 3)],
    ["82", packet(0x82, 0, 1, 0)],
    ["82", packet(0x32, str("a"), 0, 0, 0)],
    ["82", packet(0x30, str(""), 3, 0x23, 0, 1)],
    ["82", packet(0x30, str("a"), 2, 0x0b, 1)],
    ["82", connectPacket("again")],
    ["82", packet(0xe0, 0, 5, 0x11, 0, 0, 0, 1)],
    ["90", packet(0x30, str("a/#"), 0)],
    ["93", [...qos2(1), ...qos2(2)]],
    ["94", packet(0x30, str("a"), 3, 0x23, 0, 65)],
    ["95", [0x30, 0xff, 0x7f]],
  ];
  for (const [code, bytes] of cases) {
    const peer = await t.raw(connectPacket(""));
    peer.send(Uint8Array.from(bytes));
    assert.match(await t.heard(peer), new RegExp(`e002${code}00$`));
    assert.ok(peer.ended);
  }
  const old = await t.raw(packet(0x10, str("MQIsdp"), 3, 2, 0, 0, str("a")));
  assert.equal(await t.heard(old), "20020001");
  const nameless = await t.raw(packet(0x10, str("MQTT"), 4, 0, 0, 0, str("")));
  assert.equal(await t.heard(nameless), "20020002");
  await bystander.publish("a", "", { qos: 1 });
});

testMqtt("silence before CONNECT, or past the keep alive, ends a connection", async (t) => {
  await t.broker();
  const stalled = await t.raw(connectPacket("a").subarray(0, 9));
  const quiet = await t.raw(connectPacket("b", { keepAlive: 10 }));
  await t.network.advance(9000);
  quiet.send(packet(0xc0));
  assert.deepEqual([await t.heard(quiet), stalled.ended], ["d000", false]);
  await t.network.advance(14_000);
  assert.deepEqual([stalled.ended, quiet.ended], [true, false]);
  await t.network.advance(1200);
  assert.equal(await t.heard(quiet), "e0028d00");
});

testMqtt("the broker keeps to a client's receive maximum and packet size", async (t) => {
  const { broker } = await t.broker({ onDrop() {} });
  const peer = await t.raw(connectPacket("a", { properties: [0x21, 0, 1, 0x27, 0, 0, 0, 30] }));
  peer.send(packet(0x82, 0, 1, 0, str("a"), 1));
  assert.equal(await t.heard(peer), "900400010001");
  for (const text of ["1", "x".repeat(30), "2"]) await broker.publish("a", text, { qos: 1 });
  assert.equal(await t.heard(peer), "320700016100010031");
  peer.send(packet(0x40, 0, 1));
  assert.equal(await t.heard(peer), "320700016100030032");
  assert.equal(broker.stats.dropped, 1);
});

testMqtt("a slow subscriber stalls nobody, and its losses are counted and logged", async (t) => {
  const { broker } = await t.broker({ maxQueued: 10 });
  const slow = await t.raw(connectPacket("slow"));
  slow.send(packet(0x82, 0, 1, 0, str("a"), 0));
  await t.heard(slow);
  slow.wsi.pause();
  const got = await collect(await t.client(), "a");
  const publisher = await t.client();
  for (let i = 0; i < 200; i++) await publisher.publish("a", new Uint8Array(10_000), { qos: 1 });
  await t.network.advance(1000);
  const { dropped, queued } = broker.stats;
  assert.deepEqual([got.length, queued, dropped > 100], [200, 10, true]);
  assert.match(t.logs[0], new RegExp(`Dropped ${dropped} messages of MQTT client "slow"`));
  slow.wsi.resume();
  await t.network.idle();
  assert.equal(slow.bytes.length, (200 - dropped) * 10_007);
});

testMqtt("closing a server tells its clients, and a mismatch is refused by name", async (t) => {
  const server = await t.broker();
  const client = await t.client({ retry: false });
  await server.close();
  assert.equal((await client.closed).code, "server_shutting_down");
  await assert.rejects(server.broker.publish("a", ""), { code: "invalid_state" });
  await assert.rejects(t.broker({ maxQueue: 1 }), /Did you mean "maxQueued"/);
  await using foreign = createBroker();
  await assert.rejects(listen({ context: t.context, port: 0, roles: [foreign] }), /"context"/);
});

testMqtt("a client that never acknowledges holds a bounded number of bytes", async (t) => {
  const drops = [];
  const { broker } = await t.broker({ maxQueuedBytes: 5000, onDrop: (it) => drops.push(it) });
  const peer = await t.raw(connectPacket("a", { properties: [0x11, 0, 0, 0, 1] }));
  peer.send(packet(0x82, 0, 1, 0, str("a"), 1));
  await t.heard(peer);
  for (let i = 0; i < 20; i++) await broker.publish("a", new Uint8Array(1000), { qos: 1 });
  await t.network.idle();
  assert.equal(peer.bytes.length, 4 * 1009);
  peer.wsi.abort();
  await t.network.advance(3000);
  const counts = drops.map(({ reason, count }) => `${reason} ${count}`);
  assert.deepEqual(counts, ["queue_full 13", "session_ended 3"]);
});
