import assert from "node:assert/strict";
import { listen } from "@netrole/net";
import { ALL_DRIVERS, REAL_DRIVERS, testOn } from "../../tests/support/drivers.ts";
import { connect, RateGroup, rateLimited, raw, serve } from "./mod.ts";

const MEMORY = ["memory"];

/** Options for a server that counts what each connection brings. */
function counting(totals) {
  return {
    open: (socket) => socket.data = totals.push(0) - 1,
    message: (socket, chunk) => totals[socket.data] += chunk.length,
  };
}

async function flood(options) {
  const socket = await connect(options);
  socket.send(new Uint8Array(1 << 20));
  return socket;
}

function assertNear(actual, expected) {
  assert.ok(Math.abs(actual - expected) <= expected / 25, `${actual} is not near ${expected}`);
}

testOn(MEMORY, "reading is held to a burst and then a rate", async ({ context, network }) => {
  const totals = [];
  const rateLimit = { readRate: 10_000, readBurst: 3000 };
  const { port } = await serve({ context, port: 0, rateLimit, ...counting(totals) });
  const socket = await flood({ context, port });
  await network.idle();
  assert.deepEqual(totals, [3000]);
  await network.advance(2000);
  assertNear(totals[0], 23_000);
  assert.ok(socket.bufferedAmount > 800_000);
});

testOn(MEMORY, "writing is held to its rate", async ({ context, network }) => {
  const totals = [];
  const { port } = await serve({ context, port: 0, ...counting(totals) });
  await flood({ context, port, rateLimit: { writeRate: 10_000 } });
  await network.advance(2000);
  assertNear(totals[0], 21_000);
});

testOn(MEMORY, "a group shares evenly, within each one's own limit", async (given) => {
  const { context, network } = given;
  const totals = [];
  const rateGroup = new RateGroup({ writeRate: 100_000, writeBurst: 4000 });
  const { port } = await serve({ context, port: 0, ...counting(totals) });
  for (const rateLimit of [undefined, undefined, { writeRate: 10_000 }]) {
    await flood({ context, port, rateGroup, rateLimit });
  }
  await network.advance(5000);
  assertNear(totals[0] + totals[1] + totals[2], 504_000);
  assertNear(totals[0], totals[1]);
  assertNear(totals[2], 50_000);
});

testOn(MEMORY, "any service can be limited, as a group", async ({ context, network }) => {
  const totals = [];
  const rateGroup = new RateGroup({ readRate: 40_000, readBurst: 1000 });
  const roles = [rateLimited(raw(counting(totals)), { rateGroup })];
  const { port } = await listen({ context, port: 0, roles });
  for (let i = 0; i < 4; i++) await flood({ context, port });
  await network.advance(5000);
  for (const total of totals) assertNear(total, 50_000);
});

testOn(REAL_DRIVERS, "a limited socket loses nothing, and is never early", async ({ context }) => {
  const rateLimit = { readRate: 2e6, writeRate: 1e6, writeBurst: 50_000 };
  const message = (socket, chunk) => socket.send(chunk);
  const { port } = await serve({ context, port: 0, rateLimit, message });
  const socket = await connect({ context, port });
  const sent = Uint8Array.from({ length: 350_000 }, (_, at) => at % 251);
  const began = context.now();
  socket.send(sent);
  socket.end();
  assert.deepEqual(await new Response(socket.readable).bytes(), sent);
  assert.ok(context.now() - began >= 300);
  assert.equal((await socket.closed).code, "done");
});

testOn(ALL_DRIVERS, "a reset passes through a limit", async ({ context }) => {
  const { port } = await serve({ context, port: 0, message: (socket) => socket.terminate() });
  const socket = await flood({ context, port, rateLimit: { writeRate: 1000 } });
  assert.equal((await socket.closed).code, "reset");
  assert.equal(socket.send("more"), "refused");
});
