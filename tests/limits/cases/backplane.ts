import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:net";
import { joinBackplane } from "@netrole/cluster";
import { nats } from "@netrole/cluster/nats";
import { MemoryNetwork } from "@netrole/core/memory";
import { until } from "../../support/drivers.ts";
import { SERVED, size, times, whole } from "../trial.ts";

const MIB = 2 ** 20;

/** Enough of a NATS server for one topic. While it is `silent` it answers no ping. */
async function startEngine() {
  const subscribers = new Map(), sockets = new Set();
  const server = createServer((socket) => {
    sockets.add(socket.setNoDelay().setEncoding("latin1").on("error", () => {}));
    socket.write(`INFO {"max_payload":${MIB},"proto":1,"version":"2.10.0"}\r\n`);
    let text = "";
    socket.on("data", (more) => {
      text += more;
      for (let end; (end = text.indexOf("\r\n")) >= 0; text = text.slice(end + 2)) {
        const [verb, subject, last] = text.slice(0, end).split(" ");
        if (verb === "PING" && !engine.silent) socket.write("PONG\r\n");
        if (verb === "SUB") subscribers.set(socket, last);
        if (verb !== "PUB") continue;
        const start = end;
        if (text.length < (end += 2 + Number(last)) + 2) return;
        for (const [other, id] of subscribers) {
          other.write(`MSG ${subject} ${id} ${last}${text.slice(start, end + 2)}`, "latin1");
        }
      }
    });
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const engine = {
    url: `nats://127.0.0.1:${server.address().port}`,
    silent: false,
    [Symbol.dispose]() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
  return engine;
}

/** Publishes `messages` in one turn. It gives what each node heard, and what the first reported. */
async function cross(messages, { context, network }) {
  using engine = await startEngine();
  await using other = new MemoryNetwork();
  const here = [], there = [], gaps = [];
  context.vhost.topics.subscribe({ deliver: ({ data }) => here.push(data) }, "t");
  other.context.vhost.topics.subscribe({ deliver: ({ data }) => there.push(data) }, "t");
  await using _ = await joinBackplane(nats(engine.url), { context: other.context });
  await using link = await joinBackplane(nats(engine.url), {
    context,
    onGap: (it) => gaps.push(it),
  });
  for (const message of [...messages, "end"]) context.vhost.topics.publish("t", message);
  await link.flush();
  await until(() => there.at(-1) === "end", 120_000);
  await network.advance(1);
  assert.equal(here.length, messages.length + 1);
  return { crossed: there.slice(0, -1), gaps };
}

export default {
  "cluster: A message between nodes": size(/^oversize: .*"maxMessageSize"/, async (n, tools) => {
    const { crossed: [message], gaps: [gap] } = await cross([new Uint8Array(n)], tools);
    return message && !gap ? whole(message.length, n) : !message && `${gap.cause}: ${gap.message}`;
  }, { far: 4 }),
  "cluster: Bytes that wait for the engine": size(
    /^overflow: .*"maxQueuedBytes"/,
    async (n, tools) => {
      const count = Math.ceil(n / MIB);
      const messages = times(
        count,
        (it) => new Uint8Array(Math.min(n - it * MIB, MIB)).fill(it, 0, 1),
      );
      const { crossed, gaps: [gap] } = await cross(messages, tools);
      const newest = times(count, (it) => it).slice(gap?.dropped);
      assert.deepEqual(crossed.map(([first]) => first), newest);
      return gap ? `${gap.cause}: ${gap.message}` : SERVED;
    },
    { far: 4, slack: 16_384 },
  ),
  async "cluster: Wait for the engine"(figure) {
    await using network = new MemoryNetwork();
    const { context } = network, gaps = [];
    using engine = await startEngine();
    await joinBackplane(nats(engine.url), { context, onGap: (it) => gaps.push(it) });
    engine.silent = true;
    context.vhost.topics.publish("t", "unconfirmed");
    await network.advance(figure - 10);
    assert.deepEqual(gaps, []);
    await network.advance(10);
    assert.match(`${gaps[0]?.cause}: ${gaps[0]?.message}`, /^disconnected: .*no answer/);
  },
};
