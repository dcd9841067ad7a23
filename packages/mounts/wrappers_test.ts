import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync, truncateSync, writeFileSync } from "node:fs";
import { connect, serve } from "@netrole/h1";
import * as ws from "@netrole/ws";
import { testOn } from "../../tests/support/drivers.ts";
import { scratch } from "../../tests/support/processes.ts";
import {
  accessLog,
  basicAuth,
  basicAuthGuard,
  files,
  mountOf,
  mounts,
  redirect,
  userOf,
} from "./mod.ts";

const get = async (handler, path, headers) =>
  await handler(new Request(`http://host${path}`, { headers }));
const as = (login, encoding) => ({
  authorization: `Basic ${Buffer.from(login, encoding).toString("base64")}`,
});
const where = (request) => Response.json(mountOf(request));
const who = (request) => new Response(userOf(request));

Deno.test("the longest mount point wins, in whole segments", async () => {
  const exact = { handler: where, exact: true, options: { a: "b" } };
  const site = mounts({ "/": where, "/a/b/": where, "/a": where, "/é": where, "/x": exact });
  for (
    const [asked, mountpoint, path] of [
      ["/a/b/c%2Fd?e", "/a/b", "/c%2Fd"],
      ["/a/bc", "/a", "/bc"],
      ["/a", "/a", ""],
      ["/ab", "", "/ab"],
      ["//%61//b/", "/a/b", "/"],
      ["/é/1", "/%C3%A9", "/1"],
      ["/x/y", "", "/x/y"],
    ]
  ) assert.deepEqual(await (await get(site, asked)).json(), { mountpoint, path, options: {} });
  assert.deepEqual((await (await get(site, "/x")).json()).options, { a: "b" });
  assert.equal((await get(site, "/a%2Fb")).status, 400);
  assert.throws(() => mounts({ "/a": where, "/a/": where }), /mounted twice/);
  assert.throws(() => mounts({ "/a/*": where }), /no mount point/);
});

Deno.test("an exact mount shares its point with one that takes the rest", async () => {
  const site = mounts({ "/a/": where, "/a": { handler: redirect("/a/"), exact: true } });
  const answers = await Promise.all(["/a", "/%61", "/a/", "/a/b"].map((it) => get(site, it)));
  assert.deepEqual(answers.map((it) => it.status), [301, 301, 200, 200]);
});

testOn(["memory"], "a mount's headers override the site's and the handler's", async (on) => {
  const { context } = on;
  const own = () => new Response("text", { headers: { "x-a": "own" } });
  const fetch = mounts({
    "/own": { handler: own, headers: { "X-A": "mount" }, upgrades: false },
    "/old": redirect("/"),
    "/ws": (request) => ws.upgrade(request, { open: (socket) => socket.send("in") }),
  }, { headers: { "x-a": "site" } });
  const { port } = await serve({ context, port: 0, fetch });
  const client = await connect(`http://127.0.0.1:${port}`, { context });
  for (const [path, value] of [["/own", "mount"], ["/old", "site"], ["/none", "site"]]) {
    assert.equal((await client.fetch(path)).headers.get("x-a"), value);
  }
  assert.equal(await (await client.fetch("/own")).text(), "text");
  await assert.rejects(ws.connect(`ws://127.0.0.1:${port}/own`, { context }), { status: 403 });
  const socket = await ws.connect(`ws://127.0.0.1:${port}/ws`, { context });
  assert.equal((await socket.readable.getReader().read()).value, "in");
});

Deno.test("a redirect can carry the path on, but never to another host", async () => {
  const site = mounts({
    "/": redirect("https://example.test"),
    "/old": redirect("/", { appendPath: true, status: 308 }),
  });
  const location = async (path) => (await get(site, path)).headers.get("location");
  assert.equal(await location("/a?b"), "https://example.test/");
  assert.equal(await location("/old/a%20b?c"), "/a%20b?c");
  assert.equal(await location("/old//other.test"), "/other.test");
  assert.throws(() => redirect("example.test"), /neither a whole URL/);
});

Deno.test("only a known user with the right password passes", async () => {
  const site = basicAuth(who, { users: { zoë: "a:b" }, realm: 'a "b"' });
  assert.equal(await (await get(site, "/", as("zoë:a:b"))).text(), "zoë");
  assert.equal(await (await get(site, "/", as("zoë:a:b", "latin1"))).text(), "zoë");
  for (const headers of [{}, as("zoë:a"), as("zoë"), as(":"), { authorization: "Basic !" }]) {
    const { status, headers: sent } = await get(site, "/", headers);
    assert.equal(status, 401);
    assert.equal(sent.get("www-authenticate"), 'Basic realm="a \\"b\\"", charset="UTF-8"');
  }
});

Deno.test("a login file is read as people save it, and again when it changes", async () => {
  using folder = scratch();
  const file = `${folder.path}/logins`;
  writeFileSync(file, "\ufeffa:1\r\n\r\n# b:2\r\nc:3");
  const site = basicAuth(who, { file });
  const statuses = () =>
    Promise.all(["a:1", "# b:2", "c:3"].map(async (it) => (await get(site, "/", as(it))).status));
  assert.deepEqual(await statuses(), [200, 401, 200]);
  writeFileSync(file, "c:3\n");
  assert.deepEqual(await statuses(), [401, 401, 200]);
  writeFileSync(file, "c:3\nd\n");
  await assert.rejects(statuses(), /Line 2 is not "user:password"/);
  writeFileSync(file, "c:3 \n");
  assert.throws(() => basicAuth(who, { file }), /Line 1 starts or ends with a space/);
  writeFileSync(file, "c:3", "utf16le");
  assert.throws(() => basicAuth(who, { file }), /UTF-16/);
});

testOn(["memory"], "the guard protects a WebSocket protocol", async ({ context }) => {
  const handshake = basicAuthGuard({ users: { a: "b" } });
  const url = `ws://127.0.0.1:${(await ws.serve({ context, port: 0, handshake })).port}`;
  await assert.rejects(ws.connect(url, { context }), { status: 401 });
  assert.equal((await ws.connect(url, { context, headers: as("a:b") })).state, "open");
});

testOn(["memory"], "the log is Apache's, and survives copytruncate", async ({ context }) => {
  using folder = scratch();
  const path = `${folder.path}/access.log`;
  const streamed = () => new Response(ReadableStream.from([new Uint8Array(5), new Uint8Array(7)]));
  const site = mounts({ "/": streamed, "/in": basicAuth(who, { users: { "a b": "c" } }) });
  using fetch = accessLog(site, { path });
  const { port } = await serve({ context, port: 0, fetch });
  const client = await connect(`http://127.0.0.1:${port}`, { context });
  const logged = async (target, headers) => {
    await (await client.fetch(target, { headers })).arrayBuffer();
    return readFileSync(path, "utf8").replace(/\[\d\d\/\w{3}\/\d{4}(:\d\d){3} [+-]\d{4}\]/, "[]");
  };
  assert.equal(
    await logged("/in?x", { ...as("a b:c"), "user-agent": 'a"\tb' }),
    '127.0.0.1 - a\\x20b [] "GET /in?x HTTP/1.1" 200 3 "-" "a\\"\\x09b"\n',
  );
  truncateSync(path);
  assert.equal(await logged("/"), '127.0.0.1 - - [] "GET / HTTP/1.1" 200 12 "-" "-"\n');
});

Deno.test("a handler that throws is logged as 500", async () => {
  const lines = [];
  const write = (line) => lines.push(line);
  const site = accessLog(() => Promise.reject(new Error("no")), { write, format: "common" });
  await assert.rejects(get(site, "/"), /no/);
  assert.match(lines.join(), /^- - - \[.*\] "GET \/ HTTP\/1.1" 500 -$/);
});

testOn(["memory"], "files, logins and logs see a middleware's edits", async ({ context }) => {
  using folder = scratch();
  writeFileSync(`${folder.path}/a.txt`, "abc");
  const lines = [];
  const guarded = basicAuth(files(folder.path), { users: { a: "b" } });
  const site = accessLog(guarded, { write: (line) => lines.push(line) });
  const fetch = (request) => {
    request.headers.delete("referer");
    request.headers.set("range", "bytes=1-1");
    if (request.url.endsWith("?out")) request.headers.delete("authorization");
    return site(request);
  };
  const { port } = await serve({ context, port: 0, fetch });
  const client = await connect(`http://127.0.0.1:${port}`, { context });
  const headers = { ...as("a:b"), referer: "http://site.test/?token" };
  assert.equal(await (await client.fetch("/a.txt", { headers })).text(), "b");
  assert.equal((await client.fetch("/a.txt?out", { headers })).status, 401);
  assert.match(lines[0], / 206 1 "-" "-"$/);
});
