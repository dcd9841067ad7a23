/** Cuts the link, or crashes the broker, at every step of the QoS 1 and 2 exchanges. */

import assert from "node:assert/strict";
import { MemoryNetwork } from "@netrole/core/memory";
import { connect, serve } from "@netrole/mqtt";
import { collect, memoryStore, QUICK_RETRY, texts } from "../../tests/support/mqtt.ts";

function randomFrom(seed) {
  return (below) => (seed = Math.imul(seed, 1664525) + 1013904223 >>> 0, (seed >>> 8) % below);
}

/**
 * Sends `count` messages from one client to another. A step is one read by anyone, of `size()`
 * bytes at most, and `strikes(step)` says whether disaster comes before it. Returns the steps taken.
 */
async function simulate({ version, qos, count, crash, size, strikes, label }) {
  let steps = 0;
  let armed = false;
  let struck = false;
  const chunkSize = () => {
    if (!armed || !strikes(steps++)) return size();
    // The bytes of this read are lost with all else that is in flight.
    network.cut();
    struck = true;
    if (crash) store.commit = () => new Promise(() => {});
    return 0;
  };
  const errors = [];
  await using network = new MemoryNetwork({ chunkSize, onError: (error) => errors.push(error) });
  const { context } = network;
  let store = crash ? memoryStore() : undefined;
  const start = () => serve({ context, port: 1883, store, maxInflight: 4 });
  let server = await start();
  const join = (clientId) =>
    connect("mqtt://127.0.0.1", { context, version, clientId, clean: false, retry: QUICK_RETRY });
  const got = await collect(await join("subscriber"), "t", { qos });
  const publisher = await join("publisher");
  await network.idle();
  armed = true;
  const sent = Array.from({ length: count }, (_, i) => `${i}`);
  let acknowledged = 0;
  for (const text of sent) publisher.publish("t", text, { qos }).then(() => acknowledged++);
  for (await network.idle(); struck; await network.advance(10)) {
    struck = false;
    if (!crash) continue;
    // The dead broker's store takes nothing more, and a new one starts from what was committed.
    server.close({ signal: AbortSignal.abort() });
    context.resources.delete(server.broker);
    await network.idle();
    store = memoryStore(store.records);
    server = await start();
  }
  armed = false;
  assert.equal(acknowledged, count, label);
  assert.deepEqual(qos === 2 ? texts(got) : [...new Set(texts(got))], sent, label);
  assert.deepEqual([server.broker.stats.queued, errors], [0, []], label);
  const left = [...store?.records.keys() ?? []].filter((key) => /^[mdu]/.test(key));
  assert.deepEqual(left, [], label);
  return steps;
}

for (const [version, qos] of [[4, 1], [4, 2], [5, 1], [5, 2]]) {
  for (const crash of [false, true]) {
    const disaster = crash ? "a crash of the broker" : "a cut";
    const promise = qos === 1 ? "nothing is lost" : "all comes exactly once";
    const where = `at QoS ${qos} of protocol level ${version}`;

    Deno.test(`${where}, ${promise} after ${disaster} at any byte`, async () => {
      const run = (at) => {
        const strikes = (step) => step === at;
        return simulate({
          version,
          qos,
          crash,
          count: 2,
          size: () => 1,
          strikes,
          label: `at ${at}`,
        });
      };
      const steps = await run(-1);
      assert.ok(steps > 40);
      for (let at = 0; at < steps; at++) await run(at);
    });

    Deno.test(`${where}, ${promise} after ${disaster} again and again`, async () => {
      for (let seed = 1; seed <= 10; seed++) {
        const random = randomFrom(seed);
        const size = () => 1 + random(40);
        let left = 30;
        const strikes = () => random(15) === 0 && left-- > 0;
        await simulate({ version, qos, crash, count: 30, size, strikes, label: `seed ${seed}` });
      }
    });
  }
}
