import assert from "node:assert/strict";
import { connect, serve } from "@netrole/mqtt";
import { REAL_DRIVERS, testOn } from "../../../tests/support/drivers.ts";
import { Peer } from "../../../tests/support/peer.ts";
import { script } from "../../../tests/support/processes.ts";
import { collect, packet, QUICK_RETRY, str, testMqtt, texts } from "../../../tests/support/mqtt.ts";

testMqtt("a DISCONNECT with a reason and no property length is understood", async (t) => {
  const { client, peer } = await t.scripted();
  peer.send(Uint8Array.of(0xe0, 0x01, 0x8e));
  const { code, message } = await client.closed;
  assert.equal(code, "session_taken_over");
  assert.match(message, /session taken over/);
  await assert.rejects(client.publish("a", ""), { reasonCode: 0x8e });
});

testMqtt("a broker of 3.1.1 that turns version 5 away gets a hint", async (t) => {
  await assert.rejects(t.scripted({}, packet(0x20, 0, 1)), /set "version" to 4/);
});

testMqtt("a resumed session's messages wait for the subscribe that asks for them", async (t) => {
  const { broker } = await t.broker();
  for (const version of [4, 5]) {
    const options = { version, clientId: `v${version}`, clean: false };
    const first = await t.client(options);
    await first.subscribe("a/#", { qos: 1 });
    await first.close();
    for (const topic of ["a/1", "a/2", "a/1"]) await broker.publish(topic, topic, { qos: 1 });
    const second = await t.client(options);
    await t.network.advance(5000);
    assert.deepEqual(texts(await collect(second, "a/1")), ["a/1", "a/1"]);
    for await (const message of await second.subscribe("a/#")) {
      assert.equal(message.text(), "a/2");
      break;
    }
  }
});

testMqtt("with no session it subscribes again, and then sends its offline queue", async (t) => {
  await t.broker();
  const events = [];
  const client = await t.client({
    maxQueued: 3,
    onConnect: () => events.push("up"),
    onDisconnect: ({ code }) => events.push(code),
  });
  const got = await collect(client, "a", { qos: 2 });
  t.network.cut();
  await t.network.idle();
  const controller = new AbortController();
  const cancelled = client.publish("a", "never", { signal: controller.signal });
  controller.abort();
  await assert.rejects(cancelled, { name: "AbortError" });
  const reused = Uint8Array.of(0x30);
  const queued = [0, 1, 2].map((qos) => (reused[0]++, client.publish("a", reused, { qos })));
  await assert.rejects(client.publish("a", "4"), { code: "queue_full" });
  await t.network.advance(1300);
  await Promise.all(queued);
  assert.deepEqual([texts(got), events], [["1", "2", "3"], ["up", "reset", "up"]]);
});

testMqtt("a lost session repeats QoS 1, and owns up to QoS 2", async (t) => {
  await t.broker();
  const client = await t.client({ retry: QUICK_RETRY });
  const once = assert.rejects(client.publish("a", "", { qos: 2 }), { code: "session_lost" });
  const again = client.publish("a", "", { qos: 1 });
  t.network.cut();
  await t.network.advance(20);
  await Promise.all([once, again]);
});

testMqtt("the first connection is retried only by a policy, which can run out", async (t) => {
  await assert.rejects(t.client(), { code: "refused" });
  const patient = t.client({ retry: { ...QUICK_RETRY, conceal: 5 } });
  await t.network.advance(25);
  const server = await t.broker();
  await t.network.advance(10);
  const client = await patient;
  const reading = assert.rejects(Array.fromAsync(await client.subscribe("a")), { code: "refused" });
  await server.close();
  await t.network.advance(100);
  await reading;
  assert.equal((await client.closed).code, "refused");
});

testMqtt("pings follow the broker's keep alive, and silence ends the connection", async (t) => {
  const { client, peer } = await t.scripted({ retry: false }, packet(0x20, 0, 0, 3, 0x13, 0, 5));
  await t.network.advance(5200);
  assert.equal(await t.heard(peer), "c000");
  peer.send(packet(0xd0));
  await t.network.advance(5200);
  assert.deepEqual([await t.heard(peer), client.connected], ["c000", true]);
  await t.network.advance(5200);
  assert.equal((await client.closed).code, "timeout");
});

testMqtt("a broker that never answers meets connectTimeout", async (t) => {
  const failing = assert.rejects(t.scripted({ connectTimeout: 500 }, ""), /"connectTimeout"/);
  await t.network.advance(600);
  await failing;
});

testMqtt("it keeps to the broker's window, QoS and retain limits", async (t) => {
  const { client, peer } = await t.scripted(
    {},
    packet(0x20, 0, 0, 7, 0x21, 0, 1, 0x24, 1, 0x25, 0),
  );
  await assert.rejects(client.publish("a", "", { qos: 2 }), { code: "qos_not_supported" });
  await assert.rejects(client.publish("a", "", { retain: true }), { code: "retain_not_supported" });
  const [first, second] = ["1", "2"].map((text) => client.publish("a", text, { qos: 1 }));
  const answer = async (...tail) => {
    await t.network.idle();
    assert.equal(peer.bytes.length, 9);
    peer.send(packet(0x40, [...peer.take().subarray(5, 7)], ...tail));
  };
  await answer(0x10);
  assert.equal((await first).reasonCode, 0x10);
  await answer(0x97, 7, 0x1f, str("full"));
  await assert.rejects(second, { code: "quota_exceeded", properties: { reasonString: "full" } });
});

testMqtt("topic aliases go both ways", async (t) => {
  const got = [];
  const properties = { topicAliasMaximum: 1 };
  const options = { topicAliases: true, properties, retry: false, onMessage: (m) => got.push(m) };
  const { client, peer } = await t.scripted(options, packet(0x20, 0, 0, 3, 0x22, 0, 1));
  for (const topic of ["a", "b", "a"]) client.publish(topic, "");
  assert.equal(await t.heard(peer), "300700016103230001" + "300400016200" + "3006000003230001");
  const aliased = (topic, alias) => packet(0x30, str(topic), 3, 0x23, 0, alias);
  peer.send(aliased("x", 1), aliased("", 1), aliased("y", 2));
  assert.equal((await client.closed).code, "topic_alias_invalid");
  assert.deepEqual(got.map((it) => it.topic), ["x", "x"]);
});

testMqtt("a challenge of enhanced authentication is answered", async (t) => {
  const properties = { authenticationMethod: "m" };
  const onAuth = (challenge) => Promise.resolve(challenge.map((byte) => byte + 1));
  const step = (data) => packet(0xf0, 0x18, 8, 0x15, str("m"), 0x16, str(data));
  const script = Uint8Array.of(...step("a"), ...packet(0x20, 0, 0, 0));
  const { peer } = await t.scripted({ properties, onAuth }, script);
  assert.equal(await t.heard(peer), step("b").toString("hex"));
});

testMqtt("overlapping filters each get a message once", async (t) => {
  await t.broker();
  const client = await t.client();
  const lists = [];
  for (const filter of ["a/+", "a/#", "a/+", "$share/g/a/+"]) {
    lists.push(await collect(client, filter));
  }
  await client.publish("a/b", "x", { qos: 1 });
  assert.deepEqual(lists.map(texts), [["x"], ["x"], ["x"], ["x"]]);
});

testMqtt("an unread loop holds the broker back, and then gets everything in order", async (t) => {
  const { broker } = await t.broker({ maxInflight: 16 });
  for (const qos of [0, 1, 2]) {
    const client = await t.client({ maxUnreadBytes: 2 ** 20, keepAlive: 1000 });
    const subscription = await client.subscribe("a", { qos });
    for (let i = 0; i < 1500; i++) broker.publish("a", `${i}`.padEnd(1000), { qos });
    await t.network.advance(10_000);
    assert.ok(broker.stats.queued > 1000);
    let next = 0;
    for await (const message of subscription) {
      assert.equal(Number(message.text()), next);
      if (++next === 1500) break;
    }
    assert.deepEqual([client.dropped, broker.stats.subscriptions], [0, 0]);
  }
});

testMqtt("a handler that awaits a publish under a flood does not wait for itself", async (t) => {
  const { broker } = await t.broker({ maxInflight: 16 });
  const client = await t.client({ maxUnreadBytes: 2 ** 18 });
  const handled = [];
  await client.subscribe("in", async (message) => {
    await client.publish("out", message.payload, { qos: 2 });
    handled.push(Number(message.text()));
  }, { qos: 1 });
  for (let i = 0; i < 500; i++) broker.publish("in", `${i}`.padEnd(1000), { qos: 1 });
  await t.network.idle();
  assert.deepEqual(handled, Array.from({ length: 500 }, (_, i) => i));
});

testMqtt("QoS 0 that cannot be held back is dropped past the limit, and counted", async (t) => {
  const { broker } = await t.broker();
  const client = await t.client({ maxUnreadBytes: 50_000 });
  await client.subscribe("a");
  const waiting = assert.rejects(client.request("nobody", "", { timeout: 99 }), {
    code: "timeout",
  });
  for (let i = 0; i < 100; i++) broker.publish("a", new Uint8Array(10_000));
  await t.network.advance(100);
  await waiting;
  assert.equal(client.dropped, 95);
  assert.match(t.logs[0], /not read in time/);
});

testMqtt("a handler that throws is reported, and the next message comes", async (t) => {
  await t.broker();
  const client = await t.client();
  await client.subscribe("a", (message) => JSON.parse(message.text()) && Promise.reject("late"));
  for (const text of ["{", "1", "0"]) await client.publish("a", text, { qos: 1 });
  await t.network.idle();
  assert.equal(t.errors.splice(0).length, 2);
});

testMqtt("each request gets its own response", async (t) => {
  await t.broker();
  const [asker, server] = [await t.client(), await t.client()];
  await server.subscribe("double", (it) => server.respond(it, `${it.text() * 2}`), { qos: 1 });
  const answers = await Promise.all([1, 2].map((n) => asker.request("double", `${n}`, { qos: n })));
  assert.deepEqual(texts(answers), ["2", "4"]);
  const orphan = assert.rejects(asker.request("nobody", ""), { code: "closed" });
  await asker.close();
  await orphan;
});

testMqtt("channels share a connection in turns, and close on their own", async (t) => {
  const { broker } = await t.broker();
  const got = await collect(await t.client(), "#");
  const client = await t.client({ topicAliases: true });
  const [bulk, alarm] = [client.channel(), client.channel()];
  const [first, second] = [await collect(bulk, "news"), await collect(alarm, "news")];
  for (let i = 0; i < 100; i++) bulk.publish("bulk", `${i}`.padEnd(50_000));
  await alarm.publish("alarm", "!", { qos: 1 });
  await bulk.close();
  await client.publish("news", "x", { qos: 1 });
  await t.network.idle();
  assert.ok(got.findIndex((it) => it.topic === "alarm") < 20);
  const numbers = texts(got.filter((it) => it.topic === "bulk")).map(Number);
  assert.deepEqual(numbers, Array.from({ length: 100 }, (_, i) => i));
  assert.deepEqual([first.length, second.length, broker.stats.connected], [0, 1, 2]);
  await assert.rejects(bulk.publish("a", ""), { code: "closed" });
  alarm.publish("last", "");
  await client.close();
  await t.network.idle();
  assert.equal(got.at(-1).topic, "last");
});

testMqtt("closing sends what is queued, and gives up at its deadline", async (t) => {
  const { broker } = await t.broker({ maxInflight: 2 });
  const client = await t.client();
  const loop = Array.fromAsync(await client.subscribe("other"));
  for (let i = 0; i < 50; i++) client.publish("a", "", { qos: 2 });
  await client.close();
  assert.deepEqual([broker.stats.received, await loop], [50, []]);
  assert.equal((await client.closed).code, "done");
  const cutOff = await t.client();
  t.network.partitioned = true;
  const lost = assert.rejects(cutOff.publish("a", "", { qos: 1 }), { code: "closed" });
  const closing = cutOff.close({ timeout: 500 });
  await t.network.advance(500);
  await Promise.all([closing, lost]);
});

testMqtt("mistakes are refused by name", async (t) => {
  await t.broker();
  const { context } = t;
  await assert.rejects(connect("http://127.0.0.1", { context }), /mqtt:\/\//);
  await assert.rejects(connect("mqtt://127.0.0.1/topic", { context }), /no path/);
  await assert.rejects(t.client({ keepalive: 60 }), /Did you mean "keepAlive"/);
  await assert.rejects(t.client({ tls: true }), /"tls"/);
  await assert.rejects(t.client({ clean: false }), /"clientId"/);
  await assert.rejects(t.client({ version: 4, sessionExpiry: 1 }), /"sessionExpiry" needs MQTT 5/);
  const client = await t.client({ version: 4 });
  await assert.rejects(client.publish("a/+", ""), { code: "invalid_topic" });
  await assert.rejects(client.publish("a", {}), /JSON.stringify/);
  await assert.rejects(client.publish("a", "", { qos: 3 }), /"qos"/);
  await assert.rejects(client.publish("a", "", { properties: {} }), /needs MQTT 5/);
  await assert.rejects(client.subscribe("a/#/b"), { code: "invalid_topic" });
  await assert.rejects(client.subscribe("$share/g"), /GROUP\/FILTER/);
});

testMqtt("a handler that closes its client leaves later messages in the session", async (t) => {
  const { broker } = await t.broker();
  const lasting = { clientId: "c", clean: false };
  const first = await t.client(lasting);
  await first.subscribe("a", { qos: 2 });
  await first.close();
  await t.network.idle();
  const sent = ["0", "1", "2", "3"];
  for (const text of sent) await broker.publish("a", text, { qos: 1 + text % 2 });
  const got = [];
  while (got.length < sent.length) {
    const onMessage = (message) => (got.push(message), client.close());
    const client = await t.client({ ...lasting, onMessage });
    const before = got.length;
    await client.closed;
    assert.equal(got.length, before + 1);
  }
  assert.deepEqual(texts(got), sent);
});

testMqtt("past twice maxUnreadBytes it leaves once, and reads on when there is room", async (t) => {
  const { broker } = await t.broker();
  const events = [];
  const client = await t.client({
    ...{ clientId: "c", clean: false, maxUnreadBytes: 10_000, retry: QUICK_RETRY },
    onDisconnect: ({ code }) => events.push(code),
  });
  const subscription = await client.subscribe("a", { qos: 2 });
  const waiting = assert.rejects(client.request("nobody", "", { timeout: 5 }), { code: "timeout" });
  await t.network.idle();
  for (let i = 0; i < 12; i++) broker.publish("a", `${i}`.padEnd(2000), { qos: 2 });
  await t.network.advance(1000);
  await waiting;
  assert.deepEqual(events, ["quota_exceeded"]);
  let next = 0;
  for await (const message of subscription) {
    assert.equal(Number(message.text()), next);
    if (++next === 12) break;
  }
});

testMqtt("a WebSocket's headers reach the handshake, and its origin is checked", async (t) => {
  const { context } = t;
  await t.broker({ origins: ["https://app.example"] });
  const from = (origin) => connect("ws://127.0.0.1:1883", { context, headers: () => ({ origin }) });
  assert.ok((await from("https://app.example")).connected);
  await assert.rejects(from("https://other.example"), /403/);
  await assert.rejects(t.client({ headers: {} }), /"headers" needs/);
});

testOn(REAL_DRIVERS, "unref lets the process exit, and ref undoes that", async (t) => {
  await using server = await serve({ context: t.context, port: 0 });
  await using child = script(`
    import { connect } from "@netrole/mqtt";
    import { createContext } from "@netrole/net";
    const context = createContext({ driver: "${t.context.driver}" });
    const client = await connect("mqtt://127.0.0.1:${server.port}", { context });
    await client.subscribe("a", (message) => (console.log(message.text()), client.unref()));
    client.unref();
    client.ref();
    console.log("ready");
  `);
  await child.waitFor(/ready/);
  await server.broker.publish("a", "heard");
  const { code, stdout } = await child.exited;
  assert.deepEqual([code, stdout], [0, "ready\nheard\n"]);
});

testMqtt("the settings for dialling reach the dial", async (t) => {
  const steps = [];
  await t.broker();
  await t.broker({ port: undefined, path: "/broker" });
  await t.client({ onStep: (step) => steps.push(step) });
  assert.deepEqual(steps, ["connected"]);
  assert.ok((await connect("mqtt://elsewhere", { context: t.context, path: "/broker" })).connected);
});

testOn(REAL_DRIVERS, "a reset fails all that waits with a ConnectionError", async ({ context }) => {
  const { port, accept } = await Peer.listen({ context });
  const properties = { authenticationMethod: "m" };
  const connecting = connect(`mqtt://127.0.0.1:${port}`, { context, properties, retry: false });
  const peer = await accept();
  peer.send(packet(0x20, 0, 0, 4, 0x15, str("m")));
  const client = await connecting;
  const calls = [
    client.publish("a", "", { qos: 1 }),
    client.subscribe("a"),
    client.reauthenticate(),
  ];
  peer.wsi.abort();
  for (const { reason } of await Promise.allSettled(calls)) {
    assert.deepEqual([reason.name, reason.code], ["ConnectionError", "reset"]);
  }
});
