import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { connect, h1, serve } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import { listen } from "@netrole/net";
import * as ws from "@netrole/ws";
import { ALL_DRIVERS, delay, REAL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { needs } from "../../tests/support/needs.ts";
import { Peer } from "../../tests/support/peer.ts";
import { freePort, scratch } from "../../tests/support/processes.ts";
import { ca, identity } from "../../tests/support/tls.ts";
import { rewriteLinks } from "./html_links.ts";
import { mounts, reverseProxy } from "./mod.ts";

const ONE = ["portable"];
const at = ({ port }, path = "") => `http://127.0.0.1:${port}${path}`;

async function front(context, to, options, point = "/") {
  const fetch = mounts({ [point]: reverseProxy(to, options) });
  const { port } = await serve({ context, port: 0, fetch });
  return Object.assign(await connect(at({ port }), { context }), { port });
}

testOn(ALL_DRIVERS, "hop-by-hop and forged forwarding headers stop here", async ({ context }) => {
  const origin = await Peer.listen({ context });
  const { port } = await front(context, at(origin, "/base"), {}, "/app");
  const client = await Peer.dial({ context, port });
  client.send(
    "GET /app/a%2Fb?c HTTP/1.1\r\nHost: site.test\r\nConnection: x-private, Upgrade\r\n",
    "X-Private: 1\r\nUpgrade: h2c\r\nX-Forwarded-For: 1.2.3.4\r\nX_Real_IP: 1\r\nX-Kept: 1\r\n",
    "Cookie: a=1\r\nCookie: b=2\r\n\r\n",
  );
  const upstream = await origin.accept();
  assert.deepEqual((await upstream.readThrough("\r\n\r\n")).trim().split("\r\n"), [
    "GET /base/a%2Fb?c HTTP/1.1",
    `Host: 127.0.0.1:${origin.port}`,
    "X-Kept: 1",
    "Cookie: a=1; b=2",
    "x-forwarded-for: 127.0.0.1",
    "x-forwarded-host: site.test",
    "x-forwarded-proto: http",
    "x-forwarded-prefix: /app",
  ]);
  upstream.send(
    `HTTP/1.1 302 Found\r\nLocation: ${at(origin, "/base/next?d")}\r\nConnection: x-private\r\n`,
    "X-Private: 1\r\nSet-Cookie: a=1; Path=/\r\nSet-Cookie: b=2\r\nContent-Length: 2\r\n\r\nhi",
  );
  const answer = await client.readThrough("\r\n\r\nhi");
  assert.match(
    answer,
    /Location: \/app\/next\?d\r\nSet-Cookie: a=1; Path=\/app\r\nSet-Cookie: b=2/,
  );
  assert.doesNotMatch(answer, /private/i);

  // The connection is kept, and a request that meets its close is sent again.
  client.send("GET /app/2 HTTP/1.1\r\nHost: site.test\r\n\r\n");
  await upstream.readThrough("\r\n\r\n");
  upstream.wsi.close();
  const second = await origin.accept();
  assert.match(await second.readThrough("\r\n\r\n"), /^GET \/base\/2 /);
  client.wsi.abort();
  await until(() => second.ended || second.reason);
});

testOn(ONE, "behind another proxy, its headers and Host can be kept", async ({ context }) => {
  const fetch = (request) => Response.json(Object.fromEntries(request.headers));
  const origin = await serve({ context, port: 0, fetch });
  const client = await front(context, at(origin), { trustForwarded: true, preserveHost: true });
  const headers = { "x-forwarded-for": "10.0.0.1", "x-forwarded-proto": "https" };
  const seen = await (await client.fetch("/", { headers })).json();
  assert.equal(seen["x-forwarded-for"], "10.0.0.1, 127.0.0.1");
  assert.equal(seen["x-forwarded-proto"], "https");
  assert.equal(seen.host, `127.0.0.1:${client.port}`);
  assert.equal((await client.fetch("/a%2f..%2f..%2fb")).status, 400);
});

testOn(ONE, "a middleware's edit of the headers is what the upstream sees", async ({ context }) => {
  const echo = ({ headers }) => new Response(`${headers.get("x-user")} ${headers.get("cookie")}`);
  await using proxy = reverseProxy(at(await serve({ context, port: 0, fetch: echo })));
  const fetch = (request) => (request.headers.set("x-user", "guest"), proxy(request));
  const client = await Peer.dial({
    context,
    port: (await serve({ context, port: 0, fetch })).port,
  });
  client.send(
    "GET / HTTP/1.0\r\nConnection: x-user\r\nX-User: admin\r\nCookie: a=1\r\nCookie: b=2\r\n\r\n",
  );
  assert.match(await client.readToEnd(), /\nguest a=1; b=2$/);
});

for (const version of ["1.1", "2"]) {
  testOn(
    REAL_DRIVERS,
    `bodies and trailers stream both ways over ${version}`,
    async ({ context }) => {
      const fetch = (request, info) => {
        info.setTrailers({ "x-version": info.version });
        return new Response(request.body);
      };
      const roles = [h2({ fetch }), h1({ fetch })];
      const { port } = await listen({ context, port: 0, tls: identity, roles });
      const proxy = await front(context, `https://localhost:${port}`, { tls: { ca }, version });
      const client = await Peer.dial({ context, port: proxy.port });
      client.send("POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n3\r\none\r\n");
      await client.readThrough("3\r\none\r\n");
      client.send("3\r\ntwo\r\n0\r\n\r\n");
      await client.readThrough(`two\r\n0\r\nx-version: ${version}\r\n\r\n`);
    },
  );
}

testOn(REAL_DRIVERS, "a client that does not read holds the upstream back", async ({ context }) => {
  let sent = 0;
  const pull = (controller) => (sent += 65536, controller.enqueue(new Uint8Array(65536)));
  const fetch = () => new Response(new ReadableStream({ pull }));
  const client = await front(context, at(await serve({ context, port: 0, fetch })));
  await client.fetch("/");
  await until(async () => sent === await delay(100).then(() => sent) || sent > 64 << 20);
  assert.ok(sent < 64 << 20);
});

testOn(ONE, "a Unix socket can be the upstream", async ({ context }) => {
  using folder = scratch();
  const path = `${folder.path}/socket`;
  await using _origin = await serve({ context, path, fetch: (it) => new Response(it.url) });
  const client = await front(context, "http://app", { path });
  assert.equal(await (await client.fetch("/a")).text(), "http://app/a");
}, [needs.unix()]);

testOn(ONE, "502 and 504 say why, and a cut response stays cut", async ({ context, errors }) => {
  const said = async (pending) => `${(await pending).status} ${await (await pending).text()}`;
  const dead = await front(context, at({ port: freePort() }));
  assert.match(await said(dead.fetch("/")), /^502 .*could not be reached \(.*refused\)/);
  const origin = await Peer.listen({ context });
  const client = await front(context, at(origin), { headerTimeout: 200 });
  assert.match(await said(client.fetch("/")), /^504 .*did not answer in time/);
  await origin.accept();
  const patient = await front(context, at(origin));
  const garbled = patient.fetch("/");
  (await origin.accept()).send("SSH-2.0\r\n\r\n");
  assert.match(await said(garbled), /^502 .*no valid answer/);
  const cut = patient.fetch("/");
  const upstream = await origin.accept();
  upstream.send("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n");
  const response = await cut;
  upstream.wsi.close();
  await assert.rejects(response.text());
  assert.match(errors.pop().message, /closed the connection before/);
});

testOn(ONE, "live upstreams take turns, and a dead one loses no body", async ({ context }) => {
  const named = async (name) =>
    at(
      await serve({ context, port: 0, fetch: async (it) => new Response(name + await it.text()) }),
    );
  const client = await front(context, [
    at({ port: freePort() }),
    await named("a"),
    await named("b"),
  ]);
  const answers = [];
  for (const body of "1234") {
    answers.push(await (await client.fetch("/", { method: "POST", body })).text());
  }
  assert.deepEqual(answers, ["a1", "b2", "a3", "b4"]);
});

testOn(ALL_DRIVERS, "a WebSocket passes through, and so does a refusal", async ({ context }) => {
  const origin = await ws.serve({
    context,
    port: 0,
    open: (socket) => socket.send("first"),
    message: (socket, data) => socket.close(4000, data),
  });
  const { port } = await front(context, `ws://127.0.0.1:${origin.port}`);
  const from = (origin) => ws.connect(`ws://127.0.0.1:${port}`, { context, headers: { origin } });
  await assert.rejects(from("https://other.test"), { status: 403 });
  const socket = await from(at({ port }));
  assert.equal((await socket.readable.getReader().read()).value, "first");
  socket.send("bye");
  const { code, reason, clean } = await socket.closed;
  assert.deepEqual([code, reason, clean], [4000, "bye", true]);
});

testOn(REAL_DRIVERS, "both ends of a WebSocket can flood at once", async ({ context }) => {
  const swap = async (socket) => {
    const reader = socket.readable.getReader();
    const read = async (left) => left && await reader.read() && read(left - 1);
    const received = read(32);
    for (let i = 0; i < 32; i++) await (socket.send(new Uint8Array(1 << 20)), socket.ready);
    await received;
  };
  const served = Promise.withResolvers();
  const origin = await ws.serve({ context, port: 0, open: (it) => served.resolve(swap(it)) });
  const { port } = await front(context, at(origin));
  const socket = await ws.connect(`ws://127.0.0.1:${port}`, { context });
  await Promise.all([swap(socket), served.promise]);
  assert.equal(socket.state, "open");
});

const page = (to, whole = to) =>
  `<!doctype html><A HREF=${to}/a title="src=/x é">/x</A><img src='${whole}/b?c&amp;d'
  srcset="${to}/1.png 1x, ${to}/2,2.png 2x"><a href="//other.test/x"><a href="x"><!-- <a href="/x"> -->
  <script>"<a href='/x'>"</script><meta http-equiv=refresh content="1; url=${to}/e"> ☃ &nbsp;`;

testOn(ONE, "links in a page, even a compressed one, lead to the mount", async ({ context }) => {
  const headers = { "content-type": "text/html", "content-encoding": "gzip", "etag": '"1"' };
  const fetch = () => new Response(gzipSync(page("", at(origin))), { headers });
  const origin = await serve({ context, port: 0, fetch });
  const response = await (await front(context, at(origin), {}, "/app")).fetch("/app/");
  assert.equal(await response.text(), page("/app"));
  assert.equal(response.headers.get("etag"), 'W/"1"');
  const untouched = await (await front(context, at(origin))).fetch("/");
  assert.equal(untouched.headers.get("content-encoding"), "gzip");
});

Deno.test("a page is rewritten the same however it is split, and other bytes are kept", async () => {
  const mapping = { mountpoint: "/app", upstream: { origin: "http://up", base: "" } };
  const rewrite = async (bytes, size) => {
    const chunks = [];
    for (let i = 0; i < bytes.length; i += size) chunks.push(bytes.subarray(i, i + size));
    const stream = ReadableStream.from(chunks).pipeThrough(rewriteLinks(mapping));
    return Buffer.concat(await Array.fromAsync(stream));
  };
  for (const size of [1, 2, 7, 1000]) {
    assert.equal(`${await rewrite(Buffer.from(page("", "http://up")), size)}`, page("/app"));
  }
  const long = Buffer.from(`<p>${"word &amp; ".repeat(30_000)}\r\n`);
  assert.ok((await rewrite(long, 5000)).equals(long));
  const afterLongTag = (link) => `<img alt="${"a".repeat(300_000)}"><a href="${link}">`;
  assert.equal(`${await rewrite(Buffer.from(afterLongTag("/b")), 1000)}`, afterLongTag("/app/b"));
  const unit = fc.constantFrom(
    "<p",
    "</p",
    "</",
    ">",
    " ",
    "'",
    "=",
    "\r\n",
    "\0",
    "é",
    "&",
    "<!--",
    "a",
  );
  for (const text of fc.sample(fc.string({ unit }), { seed: 6, numRuns: 300 })) {
    assert.equal(`${await rewrite(Buffer.from(text), 3)}`, text);
  }
});
