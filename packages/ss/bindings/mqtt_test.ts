import assert from "node:assert/strict";
import { connect, serve } from "@netrole/mqtt";
import { collect, texts } from "../../../tests/support/mqtt.ts";
import { testStreams, text } from "../../../tests/support/ss_client.ts";

const MQTT = { protocol: "mqtt", port: 1883 };

/** A broker that notes who connects, and a client of its own. */
async function broker({ context }, allowed = () => true) {
  const logins = [];
  const authenticate = (client, password) => {
    if (client.id === "observer") return true;
    logins.push([client.id, client.username, password && text(password)]);
    return allowed();
  };
  await serve({ context, port: 1883, authenticate });
  return { logins, observer: await connect("mqtt://localhost", { context, clientId: "observer" }) };
}

testStreams("streams share one connection, and each has its own topics", async (t) => {
  const { logins } = await broker(t);
  const room = {
    ...{ ...MQTT, mqtt_topic: "${room}/say", mqtt_subscribe: "${room}/#", mqtt_qos: 1 },
    metadata: [{ room: "", topic: "" }],
  };
  const blobs = { mqtt_client_id: "lamp", mqtt_username: "u", mqtt_password: "p" };
  const streams = await t.streams({ room }, {}, { blobs });
  const [a, b] = ["a", "b"].map((room) => t.watch(streams, "room", { metadata: { room } }));
  a.stream.send("to ", { end: false });
  a.stream.send("a");
  b.stream.send("to b");
  assert.deepEqual([await a.stream.read(), await b.stream.read()].map(text), ["to a", "to b"]);
  assert.equal(a.stream.getMetadata("topic"), "a/say");
  await t.network.idle();
  assert.deepEqual(a.states.slice(2), ["CONNECTED", "QOS_ACK_REMOTE"]);
  await a.stream.close();
  b.stream.send("still");
  assert.equal(text(await b.stream.read()), "still");
  assert.deepEqual(logins, [["lamp", "u", "p"]]);
});

testStreams("a connection has one birth, and its will is for an unclean end only", async (t) => {
  const { observer } = await broker(t);
  const status = await collect(observer, "status/#");
  const streams = await t.streams({
    a: {
      ...{ ...MQTT, nailed_up: true, metadata: [{ id: "" }], mqtt_keep_alive: 10, retry: "steady" },
      ...{ mqtt_birth_topic: "status/${id}", mqtt_birth_message: "${id} up", mqtt_birth_qos: 1 },
      ...{
        mqtt_will_topic: "status/${id}",
        mqtt_will_message: "${id} lost",
        mqtt_will_retain: true,
      },
    },
  });
  const [{ states }] = [1, 2].map(() => t.watch(streams, "a", { metadata: { id: "x" } }));
  await t.network.idle();
  assert.deepEqual(texts(status), ["x up"]);
  t.network.partitioned = true;
  await t.network.advance(25_000);
  assert.equal(states[3], "DISCONNECTED");
  t.network.partitioned = false;
  await t.network.advance(60_000);
  await streams.close();
  await t.network.idle();
  assert.deepEqual(texts(status), ["x up", "x lost", "x up"]);
  const late = await collect(observer, "status/x");
  await t.network.idle();
  assert.deepEqual(texts(late), ["x lost"]);
});

testStreams("a retained message and a lasting session wait for a later stream", async (t) => {
  const { observer } = await broker(t);
  const streams = await t.streams(
    {
      keep: { ...MQTT, mqtt_topic: "kept", mqtt_retain: true, mqtt_qos: 1 },
      kept: { ...MQTT, mqtt_subscribe: "kept" },
      inbox: { ...MQTT, mqtt_subscribe: "inbox", mqtt_qos: 1, nailed_up: true },
    },
    {},
    { blobs: { mqtt_client_id: "lamp" } },
  );
  await streams.request("keep", { body: "last" });
  assert.equal((await streams.request("kept")).text(), "last");
  await t.network.idle();
  const first = streams.create("inbox");
  await first.until("CONNECTED");
  await first.close();
  await t.network.idle();
  await observer.publish("inbox", "while away", { qos: 1 });
  assert.equal((await streams.request("inbox")).text(), "while away");
});

testStreams("each message gets one acknowledgement, even if its connection is lost", async (t) => {
  await broker(t);
  const streams = await t.streams({
    a: { ...MQTT, mqtt_topic: "a", mqtt_qos: 1, opportunistic: true },
    deaf: MQTT,
  });
  const { stream, states } = t.watch(streams, "a");
  stream.send("1");
  await stream.until("QOS_ACK_REMOTE");
  await assert.rejects(streams.request("deaf", { body: "x" }), /no "mqtt_topic"/);
  t.network.partitioned = true;
  stream.send("2");
  stream.send("3");
  await t.network.idle();
  t.network.cut();
  await t.network.idle();
  assert.deepEqual(states.slice(4), ["QOS_NACK_REMOTE", "QOS_NACK_REMOTE", "DISCONNECTED"]);
});

testStreams("a broker that refuses the login gives AUTH_FAILED", async (t) => {
  await broker(t, () => false);
  const { stream, states } = t.watch(await t.streams({ a: MQTT }), "a");
  await assert.rejects(stream.read(), { code: "retries_failed" });
  assert.deepEqual(states.slice(2), ["AUTH_FAILED", "ALL_RETRIES_FAILED"]);
});

testStreams(
  "with aws_iot a shadow's answer is awaited, and topics keep to its limits",
  async (t) => {
    const { observer } = await broker(t);
    await observer.subscribe("$aws/things/+/shadow/get", ({ topic }) => {
      observer.publish(`${topic}/accepted`, "{}");
    });
    const streams = await t.streams({
      shadow: {
        ...MQTT,
        aws_iot: true,
        mqtt_topic: "$aws/things/${n}/shadow/get",
        metadata: [{ n: "" }],
      },
      deep: { ...MQTT, aws_iot: true, mqtt_topic: "1/2/3/4/5/6/7/8/9" },
    });
    assert.equal(
      (await streams.request("shadow", { body: "", metadata: { n: "lamp" } })).text(),
      "{}",
    );
    await assert.rejects(streams.request("deep", { body: "" }), /8 levels/);
  },
);

testStreams("a broker that answers no ping is dropped at svalidhup", async (t) => {
  await broker(t);
  const streams = await t.streams({ a: { ...MQTT, nailed_up: true, retry: "watchful" } });
  const { states } = t.watch(streams, "a");
  await t.network.advance(80_000);
  t.network.partitioned = true;
  await t.network.advance(14_900);
  assert.equal(states.at(-1), "CONNECTED");
  await t.network.advance(1000);
  assert.equal(states.at(-1), "DISCONNECTED");
});

testStreams("the will and the birth keep their QoS, and a clean start forgets", async (t) => {
  const { observer } = await broker(t);
  const a = {
    ...{ ...MQTT, mqtt_clean_start: true, mqtt_subscribe: "inbox", mqtt_qos: 1 },
    ...{ mqtt_birth_topic: "s/up", mqtt_birth_message: "up", mqtt_birth_retain: true },
    ...{ mqtt_will_topic: "s/lost", mqtt_will_qos: 2, mqtt_keep_alive: 5, opportunistic: true },
  };
  const streams = await t.streams({ a }, {}, { blobs: { mqtt_client_id: "lamp" } });
  const received = [];
  const stream = streams.create("a", { message: (_, bytes) => received.push(text(bytes)) });
  stream.connect();
  await t.network.idle();
  const seen = [];
  await observer.subscribe("s/#", (it) => void seen.push([it.topic, it.qos, it.retain]), {
    qos: 2,
  });
  t.network.partitioned = true;
  await t.network.advance(12_000);
  t.network.partitioned = false;
  await t.network.advance(1000);
  assert.deepEqual(seen, [["s/up", 0, true], ["s/lost", 2, false]]);
  await observer.publish("inbox", "while away", { qos: 1 });
  stream.connect();
  await t.network.idle();
  assert.deepEqual([stream.state, received], ["CONNECTED", []]);
});
