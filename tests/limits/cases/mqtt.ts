import { Buffer } from "node:buffer";
import { connect, serve } from "@netrole/mqtt";
import { connectPacket, packet, str } from "../../support/mqtt.ts";
import { never, SERVED, size, times, wait, watch } from "../trial.ts";

const BROKER = "mqtt://127.0.0.1";
const broker = ({ context }, options) => serve({ context, port: 1883, ...options });
const id = (index) => [(index + 1) >> 8 & 255, (index + 1) & 255];

/** A packet of `length` bytes in all, whose body is `start` and then zeros. */
function padded(header, start, length) {
  const width = length < 2 ** 21 ? 3 : 4, rest = length - 1 - width;
  const digits = times(width, (at) => rest >> 7 * at & 0x7f | (at < width - 1 ? 0x80 : 0));
  return Buffer.concat([Buffer.from([header, ...digits, ...start])], length);
}

/** A client sends what `make(load)` gives and then a ping, whose answer shows that it was served. */
const session = (refusal, make, options) =>
  size(refusal, async (load, tools) => {
    const peer = await tools.say(await broker(tools), connectPacket("a"));
    peer.take();
    peer.send(...make(load), packet(0xc0));
    await tools.network.idle();
    while (peer.bytes.length > 0) {
      const reply = peer.take(2 + peer.bytes[1]);
      if (reply[0] === 0xd0) return SERVED;
      if (reply[0] === 0xe0) return `DISCONNECT 0x${reply[2].toString(16)}`;
      if (reply[0] === 0x90 && reply.at(-1) > 2) return `SUBACK 0x${reply.at(-1).toString(16)}`;
    }
  }, options);

const subscribe = (index, filter) => packet(0x82, id(index), 0, str(filter), 0);

/** Publishes `count` messages for a lasting session that is away. */
async function queue(count, payload, tools) {
  const { context } = tools, server = await broker(tools);
  const away = await connect(BROKER, { context, clientId: "away", clean: false });
  await away.subscribe("t", { qos: 1 });
  await away.close();
  const client = await connect(BROKER, { context });
  for (; count > 0; count -= 50) {
    await Promise.all(times(Math.min(count, 50), () => client.publish("t", payload, { qos: 1 })));
  }
  const { dropped } = (server.broker ?? server).stats;
  return dropped > 0 ? `${dropped} dropped` : SERVED;
}

/** Publishes `count` messages to a broker that acknowledges none. */
async function backlog(count, payload, { context, answering, network }) {
  const port = await answering(packet(0x20, 0, 0, 0));
  const client = await connect(`${BROKER}:${port}`, { context });
  let refusal;
  const refused = (error) => refusal ??= error;
  for (; count > 0; count--) client.publish("t", payload, { qos: 1 }).catch(refused);
  await network.idle();
  return refusal ?? SERVED;
}

const MIB = new Uint8Array(2 ** 20);
const BY_MIB = { slack: MIB.length, far: 2 };
const mibs = (bytes) => Math.floor(bytes / MIB.length);

export default {
  "mqtt: A packet, to a broker": session(/0x95/, (n) => [padded(0x30, [...str("t"), 0], n)], {
    far: 4,
  }),
  "mqtt: A CONNECT packet": size(/closed/, async (n, tools) => {
    const property = [0x26, ...str("k"), ...str("v".repeat(1018))];
    const properties = times(n >> 10, () => property).flat();
    const { length } = properties;
    const declared = [length & 0x7f | 0x80, length >> 7 & 0x7f | 0x80, length >> 14];
    const hello = packet(0x10, str("MQTT"), 5, 2, 0, 0, declared, properties, str("a"));
    const peer = await tools.say(await broker(tools), hello);
    return peer.ended || peer.reason ? "closed" : peer.bytes[3] === 0 && SERVED;
  }, { far: 3, slack: 1024 }),
  "mqtt: A packet, to a client": size(
    /maxPacketSize/,
    async (n, { context, answering, network }) => {
      const port = await answering(packet(0x20, 0, 0, 0), padded(0x30, [...str("t"), 0], n));
      const client = await connect(`${BROKER}:${port}`, { context, retry: false });
      await network.idle();
      return client.connected ? SERVED : (await client.closed).message;
    },
    { far: 4 },
  ),
  "mqtt: Unreleased QoS 2 messages": session(
    /0x93/,
    (n) => times(n, (index) => packet(0x34, str("t"), id(index), 0)),
  ),
  "mqtt: Subscriptions of a session": session(
    /SUBACK 0x97/,
    (n) => times(n, (index) => subscribe(index, `t${index}`)),
    { far: 4 },
  ),
  "mqtt: Levels in a topic or filter": session(
    /SUBACK 0x8f/,
    (n) => [subscribe(0, times(n, () => "a").join("/"))],
    { far: 512 },
  ),
  "mqtt: Topic aliases": session(/0x94/, (n) => [packet(0x30, str("t"), 3, 0x23, id(n - 1))]),
  "mqtt: Messages queued for a session": size(/dropped/, (n, it) => queue(n, "", it), { far: 2 }),
  "mqtt: Bytes queued for a session": size(/dropped/, (n, it) => queue(mibs(n), MIB, it), BY_MIB),
  "mqtt: Retained bytes": size(/quota|0x97/i, async (n, tools) => {
    await broker(tools);
    const client = await connect(BROKER, { context: tools.context });
    for (let index = 0; index < mibs(n); index++) {
      await client.publish(`t${index}`, MIB, { qos: 1, retain: true });
    }
    return SERVED;
  }, BY_MIB),
  "mqtt: Wait for CONNECT": wait(/closed/, async (tools) => {
    const peer = await tools.say(await broker(tools), Buffer.of(0x10));
    return () => (peer.ended || peer.reason) && "closed";
  }),
  "mqtt: Wait for a hook": wait(/0x89|busy/i, async (tools) => {
    await broker(tools, { authenticate: never });
    return watch(connect(BROKER, { context: tools.context, connectTimeout: Infinity }));
  }),
  "mqtt: Wait for CONNACK": wait(/timeout/, async ({ context, answering }) => {
    return watch(connect(`${BROKER}:${await answering()}`, { context }));
  }),
  "mqtt: Wait for a response": wait(/timeout/, async (tools) => {
    await broker(tools);
    return watch((await connect(BROKER, { context: tools.context })).request("t", ""));
  }),
  "mqtt: Messages queued in a client": size(/queue/i, (n, it) => backlog(n, "", it), { far: 2 }),
  "mqtt: Bytes queued in a client": size(/queue/i, (n, it) => backlog(mibs(n), MIB, it), BY_MIB),
  "mqtt: Unread bytes in a client": size(/dropped/, async (n, tools) => {
    await broker(tools);
    const [reader, writer] = await Promise.all(
      times(2, () => connect(BROKER, { context: tools.context })),
    );
    await reader.subscribe("t");
    // A client that awaits an answer cannot stop reading.
    watch(reader.request("nobody", ""));
    for (let count = mibs(n); count > 0; count--) {
      await writer.publish("t", MIB);
      await tools.network.idle();
    }
    return reader.dropped > 0 ? `${reader.dropped} dropped` : SERVED;
  }, BY_MIB),
  "mqtt: Steps of an authentication": size(/quota|0x97/i, async (n, tools) => {
    const data = Uint8Array.of(1);
    const authenticateStep = (_client, { index }) => index + 1 === n || { challenge: data };
    const method = [0x15, ...str("m")];
    const server = await broker(tools, { authenticateStep });
    const peer = await tools.say(server, connectPacket("a", { properties: method }));
    while (peer.bytes[0] === 0xf0) {
      peer.take();
      peer.send(packet(0xf0, 0x18, method.length, method));
      await tools.network.idle();
    }
    return peer.bytes[3] === 0 ? SERVED : `CONNACK 0x${peer.bytes[3].toString(16)}`;
  }),
};
