import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { ALL_DRIVERS, delay, testOn, until } from "../../tests/support/drivers.ts";
import { acceptance, close, closeCode, nextFrame, text } from "../../tests/support/frames.ts";
import { Peer } from "../../tests/support/peer.ts";
import { tunnel, tunnelProtocol } from "./internal.ts";
import { connect, serve, WebSocket } from "./mod.ts";

const MEMORY = ["memory"];
const FROM_SERVER = { masked: false };

/** Starts to connect to a scripted server. */
async function dialling(context, options, userinfo = "") {
  const { port, accept } = await Peer.listen({ context });
  const connecting = connect(`ws://${userinfo}127.0.0.1:${port}/path?query`, {
    context,
    ...options,
  });
  connecting.catch(() => {});
  return { connecting, peer: await accept() };
}

testOn(ALL_DRIVERS, "a frame in the 101's packet reaches a handler attached later", async (t) => {
  const { connecting, peer } = await dialling(t.context);
  peer.send(await acceptance(peer), text("first", FROM_SERVER));
  const socket = await connecting;
  await delay(10);
  assert.equal(await new Promise((resolve) => socket.onMessage(resolve)), "first");
});

testOn(ALL_DRIVERS, "a 101 with no reason phrase connects", async ({ context }) => {
  const { connecting, peer } = await dialling(context, { headers: { "X-A": "b" } }, "ada:p%40ss@");
  peer.send((await acceptance(peer, "X-Node: 7\r\n")).replace(" Switching Protocols", ""));
  assert.equal((await connecting).headers.get("x-node"), "7");
  assert.match(peer.head, /^GET \/path\?query HTTP\/1.1\r\nHost: 127.0.0.1:\d+\r\nX-A: b\r\n/);
  assert.ok(peer.head.includes(`Authorization: Basic ${btoa("ada:p@ss")}`));
});

testOn(ALL_DRIVERS, "a refusal carries its status, headers and body", async ({ context }) => {
  const { connecting, peer } = await dialling(context);
  await peer.readThrough("\r\n\r\n");
  peer.send("HTTP/1.1 401 No\r\nWWW-Authenticate: Bearer\r\nContent-Length: 7\r\n\r\nSign in");
  const { code, status, headers, body } = await connecting.catch((error) => error);
  assert.deepEqual([code, status, headers.get("www-authenticate"), body], [
    "handshake_refused",
    401,
    "Bearer",
    "Sign in",
  ]);
  await peer.readToEnd();
});

testOn(MEMORY, "an answer that was not asked for fails the handshake", async ({ context }) => {
  for (
    const spoil of [
      (answer) => answer.replace(/Accept: ./, "Accept: !"),
      (answer) => answer.replace("\r\n", "\r\nSec-WebSocket-Protocol: other\r\n"),
      (answer) => answer.replace("\r\n", "\r\nSec-WebSocket-Extensions: permessage-deflate\r\n"),
    ]
  ) {
    const { connecting, peer } = await dialling(context);
    peer.send(spoil(await acceptance(peer)));
    await assert.rejects(connecting, { code: "bad_handshake" });
    await peer.readToEnd();
  }
});

testOn(MEMORY, "a silent server times out, and a signal gives up", async ({ context, network }) => {
  const { connecting } = await dialling(context);
  await network.advance(30_000);
  await assert.rejects(connecting, /handshakeTimeout/);
  const controller = new AbortController();
  const aborted = await dialling(context, { signal: controller.signal });
  controller.abort();
  await assert.rejects(aborted.connecting, { name: "AbortError" });
  await assert.rejects(connect("ftp://a", { context }), { code: "invalid_argument" });
});

testOn(MEMORY, "a client masks, refuses a mask, and lets the server close first", async (t) => {
  const first = await dialling(t.context);
  first.peer.send(await acceptance(first.peer), text("masked"));
  assert.equal(await closeCode(first.peer), 1002);

  const { connecting, peer } = await dialling(t.context, {
    message: () => assert.fail("after the close"),
  });
  peer.send(await acceptance(peer));
  const socket = await connecting;
  socket.send("hello");
  await t.network.idle();
  assert.equal(peer.bytes[1], 0x80 | 5);
  assert.equal(String((await nextFrame(peer)).payload), "hello");
  peer.send(close(1000, "", FROM_SERVER), text("after", FROM_SERVER));
  assert.equal(await closeCode(peer), 1000);
  await t.network.idle();
  assert.equal(peer.ended, false);
  peer.wsi.close();
  assert.equal((await socket.closed).clean, true);
});

testOn(MEMORY, "it reconnects by its policy, with fresh credentials each time", async (t) => {
  const { context, network } = t;
  const [tries, events] = [[], []];
  let [token, admit] = [0, true];
  const server = await serve({
    context,
    port: 0,
    handshake(request) {
      tries.push([context.now(), request.headers.get("authorization")]);
      if (!admit) return new Response(null, { status: 503 });
    },
    open: (socket) => socket.send("welcome"),
  });
  const socket = await connect(`ws://localhost:${server.port}`, {
    context,
    headers: () => Promise.resolve({ authorization: `t${++token}` }),
    retry: { backoff: [1000, 5000], jitter: 0, conceal: 3 },
    onRetry: (error, wait) => events.push(`${error.code} ${wait}`),
    open: () => events.push("open"),
    close: () => events.push("close"),
  });
  await network.idle();
  admit = false;
  network.cut();
  await network.advance(2000);
  assert.deepEqual([socket.state, socket.send("lost")], ["connecting", "refused"]);
  admit = true;
  await Promise.all([socket.ready, network.advance(4000)]);
  assert.deepEqual(tries, [[0, "t1"], [1000, "t2"], [6000, "t3"]]);
  assert.deepEqual(events, ["open", "close", "reset 1000", "handshake_refused 5000", "open"]);

  admit = false;
  network.cut();
  await network.advance(60_000);
  assert.deepEqual([tries.length, (await socket.closed).error.status], [6, 503]);
  const heard = [];
  await assert.rejects(async () => {
    for await (const data of socket) heard.push(data);
  }, { status: 503 });
  assert.deepEqual(heard, ["welcome", "welcome"]);
});

testOn(MEMORY, "closing ends the retries", async ({ context, network }) => {
  const server = await serve({ context, port: 0 });
  const socket = await connect(`ws://localhost:${server.port}`, { context, retry: {} });
  await server.close();
  await network.advance(600_000);
  assert.equal(socket.state, "connecting");
  await socket[Symbol.asyncDispose]();
  assert.equal(socket.state, "closed");
});

testOn(ALL_DRIVERS, "the browser's interface works", async ({ context }) => {
  const server = await serve({
    context,
    port: 0,
    name: "chat",
    compression: true,
    open: (socket) => socket.send("hi"),
    message: (socket, data) => socket.send(data),
  });
  const socket = new WebSocket(`http://127.0.0.1:${server.port}`, "chat", { context });
  assert.throws(() => socket.send("early"), { name: "InvalidStateError" });
  await once(socket, "open");
  const received = [];
  socket.binaryType = "arraybuffer";
  socket.onmessage = ({ data }) => received.push(data);
  assert.deepEqual([socket.readyState, socket.protocol], [WebSocket.OPEN, "chat"]);
  assert.match(socket.extensions, /^permessage-deflate/);
  socket.send(new Blob(["b"]));
  socket.send(Uint8Array.of(1));
  socket.send("text");
  await until(() => received.length === 4);
  assert.deepEqual(received, ["hi", Uint8Array.of(98).buffer, Uint8Array.of(1).buffer, "text"]);
  assert.throws(() => socket.close(1001), { name: "InvalidAccessError" });
  socket.close(3001, "bye");
  const [{ code, reason, wasClean }] = await once(socket, "close");
  assert.deepEqual([code, reason, wasClean, socket.readyState], [
    3001,
    "bye",
    true,
    WebSocket.CLOSED,
  ]);
});

testOn(MEMORY, "the browser's interface reports a failure as error, then 1006", async (t) => {
  const events = [];
  const socket = new WebSocket("ws://localhost:1", [], { context: t.context });
  socket.onerror = ({ error }) => events.push(error.code);
  socket.onclose = ({ code }) => events.push(code);
  await until(() => events.length === 2);
  assert.deepEqual(events, ["refused", 1006]);
  assert.throws(() => new WebSocket("ws://a/#b"), { name: "SyntaxError" });
});

testOn(
  ALL_DRIVERS,
  "a byte stream runs inside a socket, with backpressure",
  async ({ context }) => {
    const far = new Peer();
    const protocol = tunnelProtocol("bytes", (wsi) => wsi.become(Peer.role, far));
    const server = await serve({ context, port: 0, ...protocol });
    const socket = await connect(`ws://127.0.0.1:${server.port}`, {
      context,
      protocols: ["bytes"],
    });
    const near = tunnel(socket, Peer.role, new Peer()).data;
    far.wsi.pause();
    near.send(Buffer.alloc(30_000_000, 1));
    await delay(50);
    assert.ok(near.wsi.congested && far.wsi.unread < 1_000_000);
    far.wsi.resume();
    near.wsi.close();
    assert.equal((await far.readToEnd()).length, 30_000_000);
    assert.equal((await until(() => near.reason)).code, "done");
  },
);

testOn(ALL_DRIVERS, "read gives one message at a time, and giving up loses none", async (t) => {
  const { connecting, peer } = await dialling(t.context);
  peer.send(await acceptance(peer));
  const socket = await connecting;
  const patience = new AbortController();
  const waiting = socket.read({ signal: patience.signal });
  await assert.rejects(socket.read(), { code: "invalid_state" });
  patience.abort();
  await assert.rejects(waiting, { name: "AbortError" });
  peer.send(text("one", FROM_SERVER), text("two", FROM_SERVER));
  assert.deepEqual([await socket.read(), await socket.read()], ["one", "two"]);
  const last = socket.read();
  socket.terminate();
  assert.equal(await last, undefined);
});
