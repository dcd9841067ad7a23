import assert from "node:assert/strict";
import fc from "fast-check";
import { ALL_DRIVERS, delay, testOn, until } from "../../tests/support/drivers.ts";
import { Peer } from "../../tests/support/peer.ts";
import { connect, JsonRpc, lengthPrefixed, lines, RpcError, serve } from "./mod.ts";

const MEMORY = ["memory"];
const methods = {
  subtract: (params) => Array.isArray(params) ? params[0] - params[1] : params.a - params.b,
  greet: async (_params, { rpc }) => `hello ${await rpc.call("name")}`,
  refuse: () => Promise.reject(new RpcError(42, "No.", { why: "rules" })),
  crash: () => Promise.reject(new Error("the password is wrong")),
  hang: (_params, { signal }) => new Promise((resolve) => signal.onabort = resolve),
  slow: () => delay(10).then(() => "late"),
  nothing() {},
};

async function session(context, framing = lines(), options = {}) {
  const open = (socket) => void new JsonRpc(socket, { methods, ...options });
  const { port } = await serve({ context, port: 0, framing, open });
  const socket = await connect({ context, port, framing });
  return new JsonRpc(socket, { methods: { name: () => "client" } });
}

/** What a session answers to one message, as text. */
async function answer({ context, network }, text, options = {}) {
  const sent = [];
  new JsonRpc({ send: (reply) => sent.push(reply) }, { context, methods, ...options }).receive(
    text,
  );
  await network.idle();
  return sent[0];
}

for (const framing of [lines, lengthPrefixed]) {
  testOn(ALL_DRIVERS, `calls go both ways over ${framing.name}`, async ({ context }) => {
    await using rpc = await session(context, framing());
    assert.equal(await rpc.call("subtract", [5, 3]), 2);
    assert.equal(await rpc.call("subtract", { b: 3, a: 9 }), 6);
    assert.equal(await rpc.call("greet", ["line\nbreak"]), "hello client");
    assert.equal(await rpc.call("nothing"), null);
  });
}

testOn(MEMORY, "only an RpcError's words reach the caller", async ({ context, errors }) => {
  const rpc = await session(context);
  await assert.rejects(rpc.call("refuse"), { number: 42, message: "No.", data: { why: "rules" } });
  await assert.rejects(rpc.call("crash"), { number: -32603, message: "Internal error" });
  await assert.rejects(rpc.call("constructor"), { number: -32601 });
  assert.match(errors.pop().message, /password/);
});

testOn(MEMORY, "a batch gives each outcome in its place", async ({ context }) => {
  const outcomes = await (await session(context)).batch([
    { method: "slow" },
    { method: "nothing", notify: true },
    { method: "refuse" },
    { method: "greet" },
  ]);
  const brief = outcomes.map(({ value, reason }) => reason?.number ?? value);
  assert.deepEqual(brief, ["late", undefined, 42, "hello client"]);
});

testOn(MEMORY, "a call ends with its timeout, signal or connection", async (given) => {
  const rpc = await session(given.context);
  const controller = new AbortController();
  const outcomes = Promise.all([
    assert.rejects(rpc.call("hang", [], { timeout: 100 }), { code: "timeout", message: /"hang"/ }),
    assert.rejects(rpc.call("hang", [], { signal: controller.signal }), { name: "AbortError" }),
    assert.rejects(rpc.call("hang"), { code: "closed" }),
  ]);
  await given.network.advance(100);
  controller.abort();
  given.network.cut();
  await outcomes;
  await assert.rejects(rpc.call("nothing"), { code: "closed" });
  assert.throws(() => rpc.notify("nothing"), { code: "closed" });
});

testOn(MEMORY, "calls past maxConcurrent are refused", async ({ context }) => {
  context.log.level = "silent";
  const rpc = await session(context, lines(), { maxConcurrent: 1 });
  rpc.notify("hang");
  await assert.rejects(rpc.call("nothing"), { number: -32000 });
});

testOn(ALL_DRIVERS, "a peer that half closes is answered and then closed", async ({ context }) => {
  const open = (socket) => void new JsonRpc(socket, { methods });
  const server = await serve({ context, port: 0, framing: lines(), halfOpen: true, open });
  const peer = await Peer.dial({ context, port: server.port });
  peer.send('\r\n{"jsonrpc":"2.0","method":"slow","id":"a"}\r\n');
  peer.wsi.end();
  assert.equal(await peer.readToEnd(), '{"jsonrpc":"2.0","result":"late","id":"a"}\n');
  await until(() => server.connections === 0);
});

testOn(MEMORY, "bad messages get the errors of the specification", async (given) => {
  const codes = async (...input) =>
    [JSON.parse(await answer(given, ...input))].flat().map(({ error, id }) => [error?.code, id]);
  assert.deepEqual(await codes('{"jsonrpc":'), [[-32700, null]]);
  assert.deepEqual(await codes("[]"), [[-32600, null]]);
  assert.deepEqual(await codes("[1,null]"), [[-32600, null], [-32600, null]]);
  assert.deepEqual(await codes('{"method":"nothing","id":7}'), [[-32600, 7]]);
  assert.deepEqual(await codes('{"jsonrpc":"2.0","method":"x","params":1,"id":0}'), [[-32600, 0]]);
  assert.deepEqual(await codes('{"jsonrpc":"2.0","method":"x","id":null}'), [[-32601, null]]);
  assert.deepEqual(await codes("[1,2,3]", { maxBatch: 2 }), [[-32600, null]]);
});

testOn(MEMORY, "notifications and stray replies are never answered", async (given) => {
  assert.equal(await answer(given, '[{"jsonrpc":"2.0","method":"missing"}]'), undefined);
  assert.equal(await answer(given, '{"jsonrpc":"2.0","result":1,"id":99}'), undefined);
});

testOn(MEMORY, "a 64-bit id comes back digit for digit", async (given) => {
  const request = '{"jsonrpc":"2.0","method":"nothing","id":18446744073709551615}';
  assert.match(await answer(given, request), /"id":18446744073709551615}/);
});

testOn(MEMORY, "any input gets a well-formed answer or none", async (given) => {
  given.context.log.level = "silent";
  const keys = ["jsonrpc", "id", "method", "params", "result", "error"];
  const value = fc.oneof(fc.constantFrom("2.0", "nothing"), fc.jsonValue({ maxDepth: 2 }));
  const message = fc.dictionary(fc.constantFrom(...keys), value);
  const input = fc.oneof(fc.uint8Array(), fc.oneof(message, fc.array(message)).map(JSON.stringify));
  await fc.assert(
    fc.asyncProperty(input, async (data) => {
      for (const reply of [JSON.parse(await answer(given, data) ?? "[]")].flat()) {
        assert.ok(
          reply.jsonrpc === "2.0" && "id" in reply && "result" in reply !== "error" in reply,
        );
      }
    }),
    { seed: 4, numRuns: 300 },
  );
});

testOn(MEMORY, "a socket with no framing is refused", async ({ context }) => {
  const { port } = await serve({ context, port: 0 });
  const socket = await connect({ context, port });
  assert.throws(() => new JsonRpc(socket), /needs a "framing"/);
});
