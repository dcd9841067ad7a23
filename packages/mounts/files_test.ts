import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { brotliDecompressSync, gunzipSync, gzipSync } from "node:zlib";
import fc from "fast-check";
import { connect, serve } from "@netrole/h1";
import { delay, REAL_DRIVERS, testOn } from "../../tests/support/drivers.ts";
import { needs, testWith } from "../../tests/support/needs.ts";
import { Peer } from "../../tests/support/peer.ts";
import { run, scratch } from "../../tests/support/processes.ts";
import { basicAuth, files, mounts } from "./mod.ts";

const TEXT = "0123456789".repeat(100);

/** A root with `contents`, beside a folder whose name starts the same. */
function site(contents) {
  const folder = scratch();
  const root = join(folder.path, "www");
  const all = { "../www-private/secret.txt": "SECRET", "a.txt": TEXT, ...contents };
  for (const [name, content] of Object.entries(all)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  return { ...folder, root };
}

function asker(handler) {
  return async (path, headers, method) =>
    await handler(new Request(`http://host${path}`, { headers, method }));
}

const bytesOf = async (response) => Buffer.from(await response.arrayBuffer());

Deno.test("an escaped name is the file's, and a folder serves its index behind a slash", async () => {
  using www = site({ "café menu.html": "menu", "docs/index.html": "docs", "100%.txt": "all" });
  const get = asker(mounts({ "/site": files(www.root) }));
  const menu = await get("/site/caf%C3%A9%20menu.html");
  assert.equal(menu.headers.get("content-type"), "text/html; charset=utf-8");
  assert.equal(await menu.text(), "menu");
  assert.equal(await (await get("/site/100%.txt")).text(), "all");
  assert.equal(await (await get("/site/docs/")).text(), "docs");
  assert.equal((await get("/site/docs?a=1")).headers.get("location"), "/site/docs/?a=1");
  assert.equal((await get("/site")).headers.get("location"), "/site/");
  assert.equal((await get("//site/docs")).headers.get("location"), "/site/docs/");
  for (const path of ["/site/", "/site/a.txt/", "/site/none", `/site/${"a".repeat(300)}`]) {
    assert.equal((await get(path)).status, 404, path);
  }
  assert.equal((await get("/site/a.txt", {}, "POST")).status, 405);
});

Deno.test("lwsws's list hides keys and dumps, and extra types add to it", async () => {
  using www = site({ "server.key": "", "dump.sql": "", "a.ZIP": "", "passwd": "", "html": "" });
  const get = asker(files(www.root, { types: "lwsws", extraTypes: { ".zip": "application/zip" } }));
  for (const name of ["server.key", "dump.sql", "passwd", "html", "server.key?.html"]) {
    assert.equal((await get(`/${name}`)).status, 404, name);
  }
  assert.equal((await get("/a.ZIP")).headers.get("content-type"), "application/zip");
  const any = await asker(files(www.root, { types: "lwsws", extraTypes: { "*": "" } }))("/passwd");
  assert.deepEqual([any.status, any.headers.get("content-type")], [200, null]);
});

Deno.test("dotfiles are refused unless asked for, but .well-known is served", async () => {
  using www = site({ ".git/config": "", ".well-known/a": "", "404.html": "lost" });
  const get = asker(files(www.root, { notFound: "404.html" }));
  const refused = await get("/%2egit/config");
  assert.deepEqual([refused.status, await refused.text()], [404, "lost"]);
  assert.equal((await get("/.well-known/a")).status, 200);
  assert.equal((await asker(files(www.root, { dotfiles: true }))("/.git/config")).status, 200);
});

for (const [where, maxCachedFile] of [["memory", 4096], ["disk", 0]]) {
  Deno.test(`ranges come from ${where}`, async () => {
    using www = site();
    const get = asker(files(www.root, { maxCachedFile }));
    const last = await get("/a.txt", { range: "bytes=-100", "accept-encoding": "gzip" });
    assert.equal(last.headers.get("content-range"), "bytes 900-999/1000");
    assert.deepEqual([last.status, await last.text()], [206, TEXT.slice(-100)]);
    assert.equal(await (await get("/a.txt", { range: "bytes=0-0" })).text(), "0");
    const past = await get("/a.txt", { range: "bytes=1000-" });
    assert.deepEqual([past.status, past.headers.get("content-range")], [416, "bytes */1000"]);
    assert.equal((await get("/a.txt", { range: "bytes=0-0", "if-range": '"old"' })).status, 200);
    const etag = last.headers.get("etag");
    const two = await get("/a.txt", { range: "bytes=5-6, 1-2", "if-range": etag });
    const text = await two.text();
    assert.equal(text.length, Number(two.headers.get("content-length")));
    assert.match(text, /bytes 5-6\/1000\r\n\r\n56\r\n--[^]*bytes 1-2\/1000\r\n\r\n12\r\n--.*--/);
  });

  Deno.test(`text from ${where} is compressed, under a tag of its own`, async () => {
    using www = site();
    const get = asker(files(www.root, { maxCachedFile }));
    const packed = await get("/a.txt", { "accept-encoding": "br;q=0, gzip" });
    assert.equal(gunzipSync(await bytesOf(packed)).toString(), TEXT);
    const held = { "if-none-match": packed.headers.get("etag") };
    assert.equal((await get("/a.txt", { ...held, "accept-encoding": "gzip" })).status, 304);
    const plain = await get("/a.txt", held);
    assert.deepEqual([plain.status, plain.headers.get("vary")], [200, "accept-encoding"]);
  });
}

Deno.test("a precompressed file stands in for its original", async () => {
  using www = site({ "a.txt.gz": gzipSync("made before") });
  const get = asker(files(www.root, { precompressed: true }));
  const ready = await get("/a.txt", { "accept-encoding": "gzip, br" });
  assert.match(ready.headers.get("content-type"), /^text\/plain/);
  assert.equal(gunzipSync(await bytesOf(ready)).toString(), "made before");
  const made = await get("/a.txt", { "accept-encoding": "br" });
  assert.equal(brotliDecompressSync(await bytesOf(made)).toString(), TEXT);
  assert.equal((await get("/a.txt.gz")).headers.get("content-encoding"), null);
});

Deno.test("If-None-Match overrules If-Modified-Since", async () => {
  using www = site();
  const get = asker(files(www.root, { cacheControl: { maxAge: 60_000, revalidate: true } }));
  const { headers } = await get("/a.txt", {}, "HEAD");
  const since = { "if-modified-since": headers.get("last-modified") };
  const held = await get("/a.txt", since);
  assert.equal(held.status, 304);
  assert.equal(held.headers.get("cache-control"), "private, max-age=60, must-revalidate");
  assert.equal((await get("/a.txt", { ...since, "if-none-match": '"other"' })).status, 200);
  const weak = `"a,b", W/${headers.get("etag")}`;
  assert.equal((await get("/a.txt", { "if-none-match": weak })).status, 304);
  assert.equal((await get("/a.txt", { "if-match": weak })).status, 412);
  const old = "Sunday, 06-Nov-94 08:49:37 GMT";
  assert.equal((await get("/a.txt", { "if-unmodified-since": old })).status, 412);
  assert.equal((await get("/a.txt", { "if-modified-since": "3000" })).status, 200);
});

testWith([needs.unix()], "a link is followed only to a regular file inside the root", async () => {
  using www = site({ "a.css": "", "../next/a.txt": "next" });
  symlinkSync("../www-private/secret.txt", join(www.root, "out.txt"));
  symlinkSync("../www-private/secret.txt", join(www.root, "a.css.gz"));
  symlinkSync("../www-private", join(www.root, "out"));
  symlinkSync("loop", join(www.root, "loop"));
  symlinkSync("a.txt", join(www.root, "in.txt"));
  symlinkSync("www", join(www.path, "current"));
  await run("mkfifo", [join(www.root, "fifo")]);
  await delay(60);
  const get = asker(files(join(www.path, "current"), { precompressed: true }));
  for (const path of ["/out.txt", "/out", "/out/secret.txt", "/loop", "/fifo"]) {
    assert.equal((await get(path)).status, 404, path);
  }
  assert.equal(await (await get("/a.css", { "accept-encoding": "gzip" })).text(), "");
  assert.equal(await (await get("/in.txt")).text(), TEXT);
  renameSync(join(www.root, "out.txt"), join(www.root, "in.txt"));
  assert.equal((await get("/in.txt")).status, 404);
  assert.equal(await (await get("/a.txt")).text(), TEXT);
  rmSync(join(www.path, "current"));
  symlinkSync("next", join(www.path, "current"));
  assert.equal(await (await get("/a.txt")).text(), "next");
});

testOn(["portable"], "no spelling of a path leaves the root or passes a guard", async (on) => {
  using www = site({ "private/secret.txt": "SECRET" });
  const guarded = basicAuth(files(join(www.root, "private")), { users: { a: "b" } });
  const fetch = mounts({ "/": files(www.root, { dotfiles: true }), "/private": guarded });
  const { port } = await serve({ context: on.context, port: 0, fetch });
  const peer = await Peer.dial({ context: on.context, port });
  const step = fc.tuple(
    fc.constantFrom("..", ".", "", "%2e%2E", ".%2e", "%252e%252e", "%c0%ae", "%00", "a.txt"),
    fc.constantFrom("/", "//", "\\", "%2f", "%5C"),
  );
  const end = fc.constantFrom("www-private/", "private/", "priv%61te/", "private%2F", "private\\");
  const seen = new Set();
  for (
    const [steps, last] of fc.sample(fc.tuple(fc.array(step, { maxLength: 3 }), end), {
      seed: 6,
      numRuns: 300,
    })
  ) {
    const target = `/${steps.flat().join("")}${last}secret.txt`;
    peer.send(`HEAD ${target} HTTP/1.1\r\nHost: a\r\n\r\n`);
    const status = (await peer.readThrough("\r\n\r\n")).slice(9, 12);
    assert.match(status, /^40[014]$/, target);
    seen.add(status);
  }
  assert.equal(seen.size, 3);
});

testOn(REAL_DRIVERS, "a change on disk is seen by the next request", async ({ context }) => {
  const large = randomBytes(3 << 20);
  using www = site({ "large.bin": large });
  await delay(60);
  const { port } = await serve({ context, port: 0, fetch: files(www.root) });
  const client = await connect(`http://127.0.0.1:${port}`, { context });
  assert.ok((await bytesOf(await client.fetch("/large.bin"))).equals(large));
  const head = await client.fetch("/large.bin", { method: "HEAD" });
  assert.equal(head.headers.get("content-length"), `${large.length}`);
  for (const text of [TEXT, "one", "two"]) {
    if (text !== TEXT) writeFileSync(join(www.root, "a.txt"), text);
    assert.equal(await (await client.fetch("/a.txt")).text(), text);
  }
  rmSync(join(www.root, "a.txt"));
  assert.equal((await client.fetch("/a.txt")).status, 404);
});

testOn(["portable"], "a middleware can edit, clone and rewrap a file's response", async (on) => {
  using www = site();
  await delay(60);
  const inner = files(www.root);
  const fetch = async (request) => {
    const response = await inner(request);
    if (request.url.endsWith("?plain")) return response;
    response.headers.append("x-seen", "1");
    assert.equal(await response.clone().text(), TEXT);
    return request.url.endsWith("?wrap") ? new Response(response.body, response) : response;
  };
  const { port } = await serve({ context: on.context, port: 0, fetch });
  const client = await connect(`http://127.0.0.1:${port}`, { context: on.context });
  for (const [query, seen] of [["edit", "1"], ["wrap", "1"], ["plain", null]]) {
    const response = await client.fetch(`/a.txt?${query}`);
    assert.deepEqual([response.headers.get("x-seen"), await response.text()], [seen, TEXT]);
  }
});

Deno.test("bad options are refused by name", () => {
  assert.throws(() => files(".", { index: "../x" }), /"index" must name a file inside/);
  assert.throws(() => files(".", { extraTypes: { ".a": "b\r\nc: d" } }), /"extraTypes"/);
  assert.throws(() => files(".", { cacheControl: {} }), /"maxAge"/);
  assert.throws(() => files(".", { dotFiles: true }), /Did you mean "dotfiles"/);
});
