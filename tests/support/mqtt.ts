import { Buffer } from "node:buffer";
import { MemoryNetwork } from "@netrole/core/memory";
import { connect, serve } from "@netrole/mqtt";
import assert from "node:assert/strict";
import { within } from "./drivers.ts";
import { Peer } from "./peer.ts";

/** A length-prefixed string. */
export const str = (text) => {
  const bytes = Buffer.from(text);
  return [bytes.length >> 8, bytes.length & 0xff, ...bytes];
};

/** A packet from its first byte and its body, where a bare string is payload. */
export function packet(header, ...parts) {
  const body = parts.flatMap((part) => typeof part === "string" ? [...Buffer.from(part)] : part);
  const length = [];
  for (let rest = body.length; length.length === 0 || rest > 0; rest >>= 7) {
    length.push(rest & 0x7f | (rest > 0x7f ? 0x80 : 0));
  }
  return Buffer.from([header, ...length, ...body]);
}

export const connectPacket = (id, { flags = 2, keepAlive = 0, properties = [] } = {}) =>
  packet(0x10, str("MQTT"), 5, flags, 0, keepAlive, properties.length, properties, str(id));

/** Subscribes, and gives the array that the messages land in. */
export async function collect(client, filter, options) {
  const messages = [];
  await client.subscribe(filter, (message) => void messages.push(message), options);
  return messages;
}

export const texts = (messages) => messages.map((message) => message.text());

export const QUICK_RETRY = { backoff: [10], jitter: 0 };

/** A store in memory. With `manual`, each commit waits for `finish()`. */
export function memoryStore(records = new Map()) {
  const store = {
    records,
    manual: false,
    finish: undefined,
    load: () => [...records],
    async commit(changes) {
      if (store.manual) await new Promise((resolve) => store.finish = resolve);
      for (const [key, value] of changes) {
        if (value === undefined) records.delete(key);
        else records.set(key, value);
      }
    },
    async close() {},
  };
  return store;
}

/** A test on the in-memory network, with ways to start brokers, clients and scripted peers. */
export function testMqtt(name, fn) {
  Deno.test(name, async () => {
    const errors = [];
    const logs = [];
    const log = (_level, line) => logs.push(line);
    await using network = new MemoryNetwork({ onError: (error) => errors.push(error), log });
    const { context } = network;
    const tools = {
      ...{ network, context, errors, logs },
      broker: (options) => serve({ context, port: 1883, ...options }),
      client: (options) => connect("mqtt://127.0.0.1", { context, ...options }),
      /** A raw client, which has sent `hello` and taken the answer if it is a good CONNACK. */
      async raw(hello) {
        const peer = await Peer.dial({ context, port: 1883 });
        if (hello) peer.send(hello);
        await network.idle();
        if (peer.bytes[0] === 0x20 && peer.bytes[3] === 0) peer.take(2 + peer.bytes[1]);
        return peer;
      },
      /** A client whose broker is a peer that has answered with `connack`. */
      async scripted(options, connack = packet(0x20, 0, 0, 0)) {
        const { accept } = await Peer.listen({ context, port: 1883 });
        const connecting = tools.client(options);
        connecting.catch(() => {});
        const peer = await accept();
        await network.idle();
        const hello = peer.take();
        peer.send(connack);
        return { client: await connecting, peer, accept, hello };
      },
      /** What a peer has been sent since the last call, in hexadecimal. */
      async heard(peer) {
        await network.idle();
        return peer.take().toString("hex");
      },
    };
    await within(30_000, fn(tools));
    assert.deepEqual(errors, []);
  });
}
