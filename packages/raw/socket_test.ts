import assert from "node:assert/strict";
import { MemoryNetwork } from "@netrole/core/memory";
import { listen } from "@netrole/net";
import { Authority } from "../../tests/support/certificates.ts";
import { ALL_DRIVERS, delay, REAL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { needs } from "../../tests/support/needs.ts";
import { Peer } from "../../tests/support/peer.ts";
import { scratch } from "../../tests/support/processes.ts";
import { connect, lines, raw, serve } from "./mod.ts";

const MEMORY = ["memory"];
const shout = { framing: lines(), message: (socket, line) => socket.send(line.toUpperCase()) };

async function pair(context, server, client = {}) {
  const { port } = await serve({ context, port: 0, ...server });
  return await connect({ context, port, ...client });
}

testOn(ALL_DRIVERS, "a half-closed client still gets its replies", async ({ context }) => {
  const socket = await pair(context, shout, { framing: lines() });
  socket.send("one");
  socket.send("två");
  socket.end();
  assert.deepEqual(await Array.fromAsync(socket), ["ONE", "TVÅ"]);
  assert.equal((await socket.closed).code, "done");
});

testOn(REAL_DRIVERS, "TLS carries the same socket", async ({ context }) => {
  const authority = new Authority();
  const socket = await pair(context, { ...shout, tls: authority.issue() }, {
    framing: lines(),
    tls: { ca: authority.cert },
  });
  socket.send("secret");
  assert.equal(await socket.read(), "SECRET");
  assert.ok(socket.tls);
});

testOn(REAL_DRIVERS, "a Unix socket carries the same socket", async ({ context }) => {
  using folder = scratch();
  const path = `${folder.path}/socket`;
  await using _server = await serve({ context, path, ...shout });
  await using socket = await connect({ context, path, framing: lines() });
  socket.send("local");
  assert.equal(await socket.read(), "LOCAL");
}, [needs.unix()]);

testOn(ALL_DRIVERS, "async handlers run in order, and before the close", async ({ context }) => {
  const { port } = await serve({
    context,
    port: 0,
    framing: lines(),
    open: (socket) => delay(5).then(() => socket.data = ">"),
    message: (socket, line) => delay(Number(line)).then(() => socket.send(socket.data + line)),
  });
  const peer = await Peer.dial({ context, port });
  peer.send("9\n1\r\n4");
  peer.wsi.end();
  assert.equal(await peer.readToEnd(), ">9\n>1\n>4\n");
});

testOn(ALL_DRIVERS, "a loop that reads can reply after the peer's end", async ({ context }) => {
  const socket = await pair(context, {
    framing: lines(),
    async open(socket) {
      await delay(10);
      for await (const line of socket) socket.send(await delay(1).then(() => line));
      socket.send("bye");
    },
  }, { framing: lines() });
  socket.send("a");
  socket.send("b");
  socket.end();
  assert.deepEqual(await Array.fromAsync(socket), ["a", "b", "bye"]);
});

testOn(ALL_DRIVERS, "an end handler keeps the socket open for sending", async ({ context }) => {
  const end = (socket) => delay(10).then(() => (socket.send("late"), socket.end()));
  const socket = await pair(context, { framing: lines(), end }, { framing: lines() });
  socket.end();
  assert.deepEqual(await Array.fromAsync(socket), ["late"]);
});

testOn(ALL_DRIVERS, "streams carry 8 MiB both ways at once", async ({ context }) => {
  const socket = await pair(context, { open: (socket) => socket.readable.pipeTo(socket.writable) });
  const blocks = Array.from({ length: 128 }, (_, index) => new Uint8Array(65_536).fill(index));
  const [echo] = await Promise.all([
    new Response(socket.readable).bytes(),
    ReadableStream.from(blocks).pipeTo(socket.writable),
  ]);
  assert.equal(echo.length, 8 << 20);
  assert.ok(echo.every((byte, at) => byte === at >> 16));
});

testOn(MEMORY, "a socket that nobody reads stops its peer", async ({ context, network }) => {
  let sender;
  let drained = 0;
  const socket = await pair(context, {
    open: (socket) => void (sender = socket).send(new Uint8Array(4 << 20)),
    drain: () => drained++,
  }, { readHighWatermark: 1000 });
  await network.idle();
  assert.ok(sender.bufferedAmount > (4 << 20) - 200_000);
  let total = 0;
  for await (const chunk of socket) {
    assert.ok(chunk.length <= 1000);
    if ((total += chunk.length) === 4 << 20) break;
  }
  assert.equal(drained, 1);
});

Deno.test("chunks wait for the read low watermark, but for the last", async () => {
  await using network = new MemoryNetwork({ chunkSize: 3 });
  const sizes = [];
  const message = (_socket, chunk) => sizes.push(chunk.length);
  const socket = await pair(network.context, { readLowWatermark: 8, message });
  socket.send(new Uint8Array(20));
  await socket.close();
  assert.deepEqual(sizes, [9, 9, 2]);
});

testOn(MEMORY, "only a silent peer meets the read timeout", async ({ context, network }) => {
  const reasons = [];
  const close = (_socket, reason) => reasons.push(reason);
  const socket = await pair(context, { readTimeout: 1000, message() {}, close });
  await network.advance(900);
  socket.send("x");
  await network.advance(900);
  assert.deepEqual(reasons, []);
  await network.advance(300);
  assert.match(reasons[0].message, /1000 ms.*"readTimeout"/);
  await assert.rejects(socket.read(), { code: "reset" });
});

testOn(MEMORY, "a timeout handler repeats, but not while paused", async ({ context, network }) => {
  let calls = 0;
  const socket = await pair(context, {}, { readTimeout: 1000, timeout: () => calls++ });
  await network.advance(3500);
  socket.pause();
  await network.advance(5000);
  assert.equal(calls, 3);
});

testOn(MEMORY, "a peer that takes nothing meets the send timeout", async ({ context, network }) => {
  const socket = await pair(context, { open: (socket) => socket.pause() }, { sendTimeout: 500 });
  assert.equal(socket.send(new Uint8Array(1 << 20)), "congested");
  await network.advance(600);
  assert.match((await socket.closed).message, /"sendTimeout"/);
});

testOn(MEMORY, "a read that is given up loses no message", async ({ context }) => {
  const socket = await pair(context, shout, { framing: lines() });
  const controller = new AbortController();
  const first = socket.read({ signal: controller.signal });
  controller.abort();
  await assert.rejects(first, { name: "AbortError" });
  socket.send("kept");
  assert.equal(await socket.read(), "KEPT");
});

testOn(ALL_DRIVERS, "a handler that rejects ends only its socket", async ({ context, errors }) => {
  const message = (socket, line) => line ? socket.send(line) : Promise.reject(new Error("empty"));
  const { port } = await serve({ context, port: 0, framing: lines(), message });
  const bad = await connect({ context, port, framing: lines() });
  const good = await connect({ context, port, framing: lines() });
  bad.send("");
  await bad.closed;
  good.send("fine");
  assert.equal(await good.read(), "fine");
  assert.equal(errors.pop().message, "empty");
});

testOn(MEMORY, "a shutdown waits for the handler that is running", async ({ context }) => {
  let started = false;
  const message = (socket) => (started = true, delay(20).then(() => socket.send("done")));
  const server = await serve({ context, port: 0, framing: lines(), message });
  const socket = await connect({ context, port: server.port, framing: lines() });
  socket.send("work");
  await until(() => started);
  await server.close();
  assert.deepEqual(await Array.fromAsync(socket), ["done"]);
});

testOn(ALL_DRIVERS, "the role without a sniff takes the rest", async ({ context }) => {
  const named = (name, sniff) => raw({ sniff, open: (socket) => socket.send(name), message() {} });
  const roles = [named("fallback"), named("picky", (bytes) => bytes[0] === 80)];
  const { port } = await listen({ context, port: 0, roles });
  for (const [first, expected] of [["P", "picky"], ["SSH-2.0", "fallback"]]) {
    const peer = await Peer.dial({ context, port });
    peer.send(first);
    peer.wsi.end();
    assert.equal(await peer.readToEnd(), expected);
  }
});

testOn(MEMORY, "options that clash or are misspelt are refused by name", async ({ context }) => {
  assert.throws(() => raw({ framing: lines(), readLowWatermark: 4 }), /"readLowWatermark"/);
  assert.throws(() => raw({ borrow: true }), /"borrow" needs/);
  assert.throws(() => raw({ framing: lines }), /"framing" must be/);
  assert.throws(() => raw({ rateLimit: { readBurst: 5 } }), /"readBurst" needs "readRate"/);
  await assert.rejects(serve({ context, port: 0, mesage() {} }), /Did you mean "message"/);
});
