import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { MemoryNetwork } from "@netrole/core/memory";
import { h1 } from "@netrole/h1";
import { responseInfo } from "@netrole/http";
import { listen } from "@netrole/net";
import { connect as connectWs, upgrade, ws } from "@netrole/ws";
import { ALL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { frame, H2Peer, reset, words } from "../../tests/support/h2.ts";
import { Peer } from "../../tests/support/peer.ts";
import { ca, identity, testEngines } from "../../tests/support/tls.ts";
import { connect, h2 } from "./mod.ts";

const test = (name, fn) => testOn(["memory"], name, fn);
const echo = (request) => new Response(request.body);
const OK = [[":status", "200"]];

async function pair(context, options, ...others) {
  const server = await listen({ context, port: 0, roles: [h1(), h2(options), ...others] });
  const connection = await connect(`http://127.0.0.1:${server.port}`, { context });
  return Object.assign(connection, { server });
}

async function scripted(context, values, options) {
  const host = await Peer.listen({ context });
  const connection = await connect(`http://127.0.0.1:${host.port}`, { context, ...options });
  return { connection, end: await H2Peer.accept(host, values) };
}

/** A stream with no end, which counts what is taken from it. */
function endless() {
  const source = { taken: 0, cancelled: false };
  source.stream = new ReadableStream({
    pull: (controller) => (source.taken += 16_384, controller.enqueue(new Uint8Array(16_384))),
    cancel: () => source.cancelled = true,
  });
  return source;
}

testOn(ALL_DRIVERS, "large bodies cross both ways on many streams at once", async (t) => {
  const connection = await pair(t.context, { fetch: echo, maxStreams: 4 });
  await connection.ping();
  await Promise.all([0, 1, 16_384, 16_385, 70_000, 3e6, 5e6, 2e6, 9e6].map(async (size) => {
    const body = randomBytes(size);
    const response = await connection.fetch("/", { method: "POST", body });
    assert(body.equals(Buffer.from(await response.arrayBuffer())));
  }));
  await connection.close();
  assert.equal((await connection.closed).code, "done");
});

Deno.test("an exchange survives arriving a byte at a time", async () => {
  await using context = new MemoryNetwork({ chunkSize: 1 }).context;
  const connection = await pair(context, { fetch: echo });
  const response = await connection.fetch("/", { method: "POST", body: "héllo" });
  assert.equal(await response.text(), "héllo");
});

testEngines("ALPN picks h2, and a server without it is named", async ({ context }) => {
  const fetch = (request, { version }) => new Response(`${version} ${request.url}`);
  const dial = async (...roles) => {
    const { port } = await listen({ context, port: 0, tls: identity, roles });
    return connect(`https://localhost:${port}`, { context, tls: { ca } });
  };
  const connection = await dial(h2({ fetch }), h1({ fetch }));
  assert.equal(await (await connection.fetch("/a")).text(), `2 ${connection.origin}/a`);
  await assert.rejects(dial(h1({ fetch })), { code: "no_h2" });
});

test("a request for another site on the port gets 421", async ({ context }) => {
  const roles = [h2({ handle: (exchange) => exchange.respond(200) })];
  const sites = [{ names: ["*.example.com"] }];
  const { port } = await listen({ context, port: 0, tls: identity, roles, sites });
  const connection = await connect(`https://localhost:${port}`, { context, tls: { ca } });
  const status = async (host) => (await connection.fetch("/", { headers: { host } })).status;
  assert.deepEqual([await status("shop.example.com:443"), await status("localhost")], [421, 200]);
});

test("trailers, interim responses and long headers go both ways", async ({ context }) => {
  const long = randomBytes(20_000).toString("hex");
  const connection = await pair(context, {
    async fetch(request, info) {
      info.inform(103, { Link: "</a>" });
      const body = await request.text();
      info.setTrailers(info.trailers);
      return new Response(body, { headers: { long: request.headers.get("long"), upgrade: "x" } });
    },
  });
  const interim = [];
  const response = await connection.fetch("/", {
    method: "PUT",
    body: "hi",
    headers: { long, expect: "100-continue", connection: "close" },
    trailers: () => ({ Sum: "7" }),
    onInterim: (status, headers) => interim.push([status, headers.get("link")]),
  });
  assert.equal(await response.text(), "hi");
  assert.equal(response.headers.get("long"), long);
  assert.deepEqual(responseInfo(response).trailers, [["sum", "7"]]);
  assert.deepEqual(interim, [[103, "</a>"], [100, null]]);
  await assert.rejects(connection.fetch("/", { headers: { a: long, b: long } }), { status: 431 });
});

test("HEAD has a length and no body", async ({ context }) => {
  const connection = await pair(context, { fetch: () => new Response("hello") });
  const response = await connection.fetch("/", { method: "HEAD" });
  assert.deepEqual([response.headers.get("content-length"), response.body], ["5", null]);
});

test("a body that is not read stops its sender, and no other stream", async (t) => {
  const [down, up] = [endless(), endless()];
  const routes = {
    down: () => new Response(down.stream),
    up: () => new Promise(() => {}),
    ok: () => new Response("ok"),
  };
  const connection = await pair(t.context, { fetch: ({ url }) => routes[url.split("/")[3]]() });
  const controller = new AbortController();
  const { signal } = controller;
  const upload = connection.fetch("/up", { method: "POST", body: up.stream, signal });
  const download = await connection.fetch("/down");
  await until(() => up.taken > 1e6 && down.taken > 1e6);
  await t.network.advance(1000);
  assert.equal(await (await connection.fetch("/ok")).text(), "ok");
  assert(up.taken < 2e6 && down.taken < 2e6);
  await download.body.cancel();
  controller.abort(new Error("enough"));
  await assert.rejects(upload, /enough/);
  await until(() => up.cancelled && down.cancelled);
});

test("an early response arrives whole, and ends the upload", async ({ context }) => {
  const connection = await pair(context, { fetch: () => new Response("enough") });
  const up = endless();
  const response = await connection.fetch("/", { method: "POST", body: up.stream });
  await until(() => up.cancelled);
  assert.equal(await response.text(), "enough");
});

test("a handler's failure ends its own stream only", async ({ context, errors }) => {
  const connection = await pair(context, {
    handle(exchange) {
      if (exchange.target === "/early") throw new Error("early");
      exchange.start(200, { "content-length": "9" });
      exchange.write("short");
      exchange.end();
    },
  });
  await assert.rejects(async () => (await connection.fetch("/short")).text(), /INTERNAL_ERROR/);
  assert.equal((await connection.fetch("/early")).status, 500);
  assert.match(errors.splice(0).join(), /Content-Length says 9.*early/);
});

test("after GOAWAY, streams up to its last finish and later ones are not_sent", async (t) => {
  const { connection, end } = await scripted(t.context);
  const [first, second] = [connection.fetch("/1"), connection.fetch("/3")];
  await until(() => end.seen("HEADERS").length === 2);
  end.send(frame("GOAWAY", 0, 0, words(1, 0)));
  await assert.rejects(second, { code: "not_sent" });
  await assert.rejects(connection.fetch("/5"), { code: "not_sent" });
  end.headers(1, OK, false);
  end.send(frame("DATA", 1, 1, "done"));
  assert.equal(await (await first).text(), "done");
  await until(() => end.peer.ended);
});

const ANSWERS = {
  not_sent: [(end) => end.send(reset(1, "REFUSED_STREAM"))],
  reset: [(end) => end.send(reset(1, "CANCEL"))],
  closed_early: [(end) => end.peer.wsi.close()],
  goaway: [(end) => (end.send(frame("GOAWAY", 0, 0, words(1, 2))), end.peer.wsi.close())],
  timeout: [(_, network) => network.advance(301_000)],
  protocol_error: [
    (end) => end.headers(1, [["a", "b"]]),
    (end) => end.headers(1, [[":status", "103"]]),
    (end) => end.headers(1, [...OK, ["content-length", "1"]]),
    (end) => end.send(frame("DATA", 1, 1, "x")),
    (end) => end.send(frame("PUSH_PROMISE", 4, 1, words(2))),
    (end) => end.headers(2, OK),
  ],
};
for (const [code, answers] of Object.entries(ANSWERS)) {
  test(`a request can fail with ${code}`, async ({ context, network }) => {
    for (const answer of answers) {
      const { connection, end } = await scripted(context);
      const failed = assert.rejects(connection.fetch("/").then((it) => it.text()), { code });
      await end.next("HEADERS");
      await answer(end, network);
      await failed;
    }
  });
}

test("an HTTP/1.1 server is named as such", async ({ context }) => {
  const { port } = await listen({ context, port: 0, roles: [h1()] });
  const connection = await connect(`http://127.0.0.1:${port}`, { context });
  assert.match((await connection.closed).message, /does not speak HTTP\/2/);
});

const mirror = { message: (socket, data) => socket.send(data) };

testOn(ALL_DRIVERS, "WebSockets share a connection with requests", async ({ context }) => {
  const via = await pair(context, { fetch: echo }, ws({ protocols: [mirror] }));
  await Promise.all(["hi", "x".repeat(3e6)].map(async (text) => {
    const socket = await connectWs(via.origin, { context, via });
    socket.send(text);
    assert.equal((await socket[Symbol.asyncIterator]().next()).value, text);
    socket.close(4000, "bye");
    assert.equal((await socket.closed).code, 4000);
  }));
  assert.equal((await via.fetch("/")).status, 200);
  await via.close();
  assert.equal((await via.closed).code, "done");
});

test("a Fetch handler sees a handshake as a GET, and a page is no agreement", async (t) => {
  const { context } = t;
  const via = await pair(context, {
    fetch(request) {
      assert.deepEqual([request.method, request.headers.get("upgrade")], ["GET", "websocket"]);
      return request.url.endsWith("/ws") ? upgrade(request, mirror) : new Response("a page");
    },
  });
  await assert.rejects(connectWs(`${via.origin}/`, { context, via }), /400.*a page/);
  const socket = await connectWs(`${via.origin}/ws`, { context, via });
  await via.server.close();
  assert.equal((await socket.closed).code, 1001);
});

test("a WebSocket is not tried where the server does not offer it", async ({ context }) => {
  const { connection: via } = await scripted(context);
  await assert.rejects(connectWs(via.origin, { context, via }), { code: "unsupported" });
});
