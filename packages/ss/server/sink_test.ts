import assert from "node:assert/strict";
import { ALL_DRIVERS, testOn } from "../../../tests/support/drivers.ts";
import { createStreams } from "../mod.ts";
import { parsePolicy } from "../policy/mod.ts";
import { serve } from "./mod.ts";

const policy = parsePolicy({
  retry: { once: { backoff: [100], conceal: 1, jitterpc: 0 } },
  s: { log: { local_sink: true, retry: "once", metadata: { tag: "" } } },
});

testOn(ALL_DRIVERS, "a source and its sink trade payloads and metadata", async ({ context }) => {
  const streams = await createStreams({ context, policy });
  const states = [];
  const gone = Promise.withResolvers();
  await serve(policy, "log", {
    context,
    state: (_, state) => (states.push(state), state === "DESTROYING" && gone.resolve()),
    message(stream, bytes) {
      stream.setMetadata("tag", `re: ${stream.getMetadata("tag")}`);
      stream.send(bytes.reverse());
    },
  });
  const reply = await streams.request("log", { body: "abc", metadata: { tag: "x" } });
  assert.deepEqual([reply.text(), reply.metadata.tag], ["cba", "re: x"]);
  await gone.promise;
  assert.deepEqual(states.slice(2), [
    "CONNECTED",
    "SINK_JOIN",
    "SINK_PART",
    "DISCONNECTED",
    "DESTROYING",
  ]);
});

testOn(
  ["memory"],
  "a slow sink holds its source back and misses nothing",
  async ({ context, network }) => {
    const streams = await createStreams({ context, policy });
    const gate = Promise.withResolvers();
    let received = 0;
    await serve(policy, "log", {
      context,
      data: (_, bytes) => (received += bytes.length, gate.promise),
    });
    const source = streams.create("log");
    for (let i = 0; i < 100; i++) source.send(new Uint8Array(10_000));
    await network.idle();
    assert.ok(received === 10_000 && source.bufferedAmount > 800_000);
    gate.resolve();
    await source.close();
    await network.idle();
    assert.equal(received, 1_000_000);
  },
);

testOn(
  ["memory"],
  "a source retries until there is a sink, which may refuse",
  async ({ context, network }) => {
    const streams = await createStreams({ context, policy });
    const lonely = assert.rejects(streams.request("log"), /Nothing serves the sink "log"/);
    await network.advance(101);
    await lonely;
    const refused = assert.rejects(streams.request("log", { body: "a" }), {
      code: "refused",
    });
    await network.advance(50);
    await serve(policy, "log", { context, message: (stream) => stream.refuse() });
    await assert.rejects(serve(policy, "log", { context }), /has a sink already/);
    await network.advance(51);
    await refused;
  },
);
