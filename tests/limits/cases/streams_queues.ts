import { Buffer } from "node:buffer";
import * as mqtt from "@netrole/mqtt";
import { createStreams } from "@netrole/ss";
import { protocols } from "@netrole/ss/all";
import { connectProxy } from "@netrole/ss/proxy/client";
import { serveProxy } from "@netrole/ss/proxy";
import { encodeSystemMessage, MessageClass, SYSTEM_STREAM } from "@netrole/ss/system";
import { Peer } from "../../support/peer.ts";
import { policyOf } from "../../support/ss_client.ts";
import { hex, origins, proxied } from "../../support/ss_proxy.ts";
import { SERVED, size, times, watch, whole } from "../trial.ts";

const MIB = 2 ** 20;
const PIECE = 4096;
/** What a connection of the in-memory network holds in flight. */
const IN_FLIGHT = 65_536;

/** A frame of the proxy's protocol. */
const frame = (type, body) => Buffer.concat([Buffer.of(type, body.length >> 8, body.length), body]);

/** Makes `n` streams through a proxy. Those that have to wait must be served once there is room. */
async function crowd(n, client, { network }) {
  let made = 0, refusal;
  const state = (_, state, { error }) => {
    if (state === "CREATING") made++;
    refusal ??= error;
  };
  const streams = times(n, () => client.create("echo", { state }));
  await network.idle();
  const atOnce = made;
  if (atOnce < n) {
    streams[0].destroy();
    await network.advance(1000);
  }
  for (const stream of streams) stream.destroy();
  await network.idle();
  if (atOnce === n) return SERVED;
  return `${refusal?.code}, and then ${made - atOnce} more`;
}

export default {
  "ss: An MQTT message in pieces": size(/too_large.*smaller messages/, async (n, tools) => {
    const { context, network } = tools;
    const options = { context, maxPacketSize: 128 * MIB };
    await mqtt.serve({ ...options, port: 1883 });
    const heard = [];
    const observer = await mqtt.connect("mqtt://localhost", options);
    await observer.subscribe("t", ({ payload }) => void heard.push(payload.length));
    const policy = policyOf({ api: { protocol: "mqtt", port: 1883, mqtt_topic: "t" } });
    let refusal;
    const state = (_, _state, { error }) => void (refusal ??= error);
    const stream = (await createStreams({ context, protocols, policy })).create("api", { state });
    const piece = new Uint8Array(MIB);
    for (let left = n; left > 0; left -= MIB) {
      stream.send(piece.subarray(0, left), { end: left <= MIB });
      await network.idle();
    }
    return heard.length > 0 ? whole(heard.join(), `${n}`) : refusal;
  }, { far: 4 }),
  "ss: Unread system messages": size(/too_large/, async (n, { context, network }) => {
    const streams = await createStreams({ context, protocols, policy: policyOf({}) });
    let heard = 0;
    const classes = MessageClass.user;
    const paused = streams.create(SYSTEM_STREAM, { classes, message: () => void heard++ });
    const closed = watch(paused.closed);
    const sender = streams.create(SYSTEM_STREAM);
    await network.idle();
    paused.pause();
    times(n, () => sender.send(encodeSystemMessage(classes, "")));
    await network.idle();
    paused.resume();
    await network.idle();
    return closed() ?? whole(heard, n);
  }),
  "ss: Streams on a proxy's socket": size(
    /, and then 1 more$/,
    async (n, tools) => crowd(n, (await proxied(tools.context)).client, tools),
    { far: 2 },
  ),
  "ss: Streams on a proxy's line": size(/^line_full, and then 1 more$/, async (n, tools) => {
    const { context } = tools;
    const { streams } = await origins(context);
    const [up, down] = times(2, () => new TransformStream());
    await serveProxy({ streams, line: { readable: up.readable, writable: down.writable } });
    const line = { readable: down.readable, writable: up.writable };
    return crowd(n, connectProxy({ context, line }), tools);
  }, { far: 4 }),
  // Netrole's client waits for leave to write, so this one speaks as libwebsockets' does.
  "ss: Bytes that a proxy holds for a stream": size(/^stopped$/, async (n, tools) => {
    const { port: silent } = await Peer.listen({ context: tools.context });
    const proxy = await proxied(tools.context, { echo: { port: silent } });
    const hello = frame(0xaa, Buffer.concat([hex("01 00000001 00000000"), Buffer.from("echo")]));
    const payloads = times(
      Math.ceil(n / PIECE),
      (it) => frame(0xad, Buffer.alloc(16 + Math.min(n - it * PIECE, PIECE))),
    );
    // The proxy hangs up on this, if it reads so far.
    const peer = await tools.say(proxy, hello, ...payloads, hex("00 0000"));
    return peer.ended || peer.reason ? SERVED : "stopped";
  }, { slack: 1024 }),
  "ss: Bytes on their way to a proxy": size(/^queued$/, async (n, { context, network }) => {
    const stream = (await proxied(context)).client.create("tcp");
    stream.connect();
    await stream.until("CONNECTED");
    await network.idle();
    network.partitioned = true;
    for (let left = IN_FLIGHT + n; left > 0; left -= PIECE) {
      stream.send(new Uint8Array(Math.min(left, PIECE)));
      await network.idle();
    }
    stream.send("?");
    const queued = stream.bufferedAmount > 0;
    network.partitioned = false;
    await network.idle();
    return stream.bufferedAmount > 0 ? "never sent" : queued ? "queued" : SERVED;
  }, { slack: 1024 }),
};
