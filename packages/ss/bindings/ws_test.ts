import assert from "node:assert/strict";
import { serve } from "@netrole/ws";
import { REAL_DRIVERS, testOn } from "../../../tests/support/drivers.ts";
import { run, script } from "../../../tests/support/processes.ts";
import { der, policyOf, testStreams, text } from "../../../tests/support/ss_client.ts";
import { ca, identity } from "../../../tests/support/tls.ts";
import { createStreams } from "../mod.ts";
import { ws } from "./ws.ts";

const WS = { protocol: "ws", nailed_up: true };
const echo = (socket, data) => socket.send(data);

testStreams("ws_binary picks the kind of message, and pieces make one", async (t) => {
  const seen = [];
  const message = (
    socket,
    data,
  ) => (seen.push(`${socket.protocol} ${typeof data}`), echo(socket, data));
  await serve({ context: t.context, port: 80, name: "chat", message });
  const chat = { ...WS, ws_subprotocol: "chat" };
  const streams = await t.streams({ text: chat, binary: { ...chat, ws_binary: true } });
  for (const type of ["text", "binary"]) {
    const stream = streams.create(type);
    stream.send(Uint8Array.of(0x63, 0xc3), { end: false });
    stream.send(Uint8Array.of(0xa9));
    stream.send("");
    stream.send("é".repeat(1 << 20));
    const replies = [await stream.read(), await stream.read(), await stream.read()].map(text);
    assert.ok(replies.join() === `cé,,${"é".repeat(1 << 20)}`);
  }
  assert.deepEqual(seen, [...Array(3).fill("chat string"), ...Array(3).fill("chat object")]);
});

testStreams("the rest of a message that lost its connection is not sent on the next", async (t) => {
  await serve({ context: t.context, port: 80, message: echo });
  const stream = (await t.streams({ a: { ...WS, retry: "steady" } })).create("a");
  stream.send("first ", { end: false });
  await t.network.idle();
  t.network.cut();
  await t.network.idle();
  stream.send("half");
  stream.send("whole");
  await t.network.advance(1000);
  assert.equal(text(await stream.read()), "whole");
});

testStreams("a silent peer is pinged at svalidping and dropped at svalidhup", async (t) => {
  const pings = [];
  const ping = () => pings.push(t.context.now());
  await serve({ context: t.context, port: 80, ping, pingInterval: Infinity });
  const streams = await t.streams({ a: { ...WS, retry: "watchful", swake_validity: true } });
  const { timeline, details } = t.watch(streams, "a");
  const start = t.context.now();
  await t.network.advance(70_000);
  assert.deepEqual(pings.map((at) => at - start), [30_000, 60_000]);
  assert.equal(t.context.scheduler.nextWake(), (start + 90_000) * 1000);
  t.network.partitioned = true;
  await t.network.advance(25_000);
  assert.deepEqual(timeline.slice(2), ["0 CONNECTED", "95000 DISCONNECTED"]);
  assert.match(details.DISCONNECTED.error.message, /svalidhup/);
});

testStreams("the handshake has the headers, redirects and refusals of HTTP", async (t) => {
  const answers = {
    "/moved": () =>
      new Response(null, {
        status: 302,
        headers: { location: "ws://localhost/", "set-cookie": "a=1" },
      }),
    "/denied": () => new Response(null, { status: 401 }),
    "/busy": () => new Response(null, { status: 503, headers: { "retry-after": "20" } }),
  };
  const handshake = ({ url, headers }) =>
    answers[new URL(url).pathname]?.() ??
      { headers: { "x-tag": `${headers.get("x-tag")} ${headers.get("cookie")}` } };
  await serve({ context: t.context, port: 80, handshake });
  const streams = await t.streams({
    moved: {
      ...WS,
      http_url: "moved",
      allow_redirects: true,
      http_cookies: true,
      metadata: [{ tag: "x-tag:" }],
    },
    denied: { ...WS, http_url: "denied" },
    busy: { ...WS, http_url: "busy", retry: "steady" },
  });
  const moved = streams.create("moved", { metadata: { tag: "mine" } });
  await moved.until("CONNECTED");
  assert.equal(moved.getMetadata("tag"), "mine a=1");
  await streams.create("denied").until("AUTH_FAILED");
  const { timeline } = t.watch(streams, "busy");
  await t.network.advance(20_000);
  assert.deepEqual(timeline.slice(2, 4), ["0 UNREACHABLE", "20000 CONNECTING"]);
});

Deno.test("a program that uses only ws loads no MQTT or HTTP/2 code", async () => {
  for (const module of ["../mod.ts", "./ws.ts"]) {
    const { stdout } = await run(Deno.execPath(), ["info", "--json", import.meta.resolve(module)]);
    const loaded = JSON.parse(stdout).modules.map(({ specifier }) => specifier);
    assert.ok(loaded.some((name) => name.includes("/packages/net/")));
    assert.deepEqual(loaded.filter((name) => /\/packages\/(mqtt|h2)\//.test(name)), []);
  }
});

testStreams("with ws_prioritize_reads, input is handled while output waits", async (t) => {
  const open = (socket) => {
    socket.pause();
    for (let i = 0; i < 100; i++) socket.send("tick");
  };
  await serve({ context: t.context, port: 80, open });
  const streams = await t.streams({ a: { ...WS, ws_prioritize_reads: true } });
  assert.deepEqual(streams.policy.warnings, []);
  let count = 0;
  const stream = streams.create("a", {
    message: () => void (count++, stream.send("x".repeat(100_000))),
  });
  await t.network.idle();
  assert(count === 100 && stream.bufferedAmount > 5e6);
  stream.destroy();
});

testOn(REAL_DRIVERS, "perf counts the TLS handshake by itself", async ({ context }) => {
  const { port } = await serve({ context, port: 0, tls: identity });
  const policy = policyOf(
    { a: { ...WS, port, tls: true, tls_trust_store: "ours", perf: true } },
    { certs: { root: der(ca) }, trust_stores: [{ ours: ["root"] }] },
  );
  await using streams = await createStreams({ context, policy, protocols: [ws] });
  const figures = await new Promise((done) => streams.create("a", { perf: (_, it) => done(it) }));
  assert(figures.tls_us > 0 && figures.txn_resp_us > 0);
});

Deno.test("streams that are unref'd let the process exit", async () => {
  await using server = await serve({ port: 0 });
  await using child = script(`import { createStreams } from "@netrole/ss";
    import { parsePolicy } from "@netrole/ss/policy";
    import { ws } from "@netrole/ss/ws";
    const a = { endpoint: "127.0.0.1", port: ${server.port}, protocol: "ws", nailed_up: true };
    const streams = await createStreams({ policy: parsePolicy({ s: { a } }), protocols: [ws] });
    await streams.create("a").until("CONNECTED");
    streams.unref();
    streams.create("a");`);
  assert.equal((await child.exited).code, 0);
});
