import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import zlib from "node:zlib";
import { h1 } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import { formParts, responseInfo } from "@netrole/http";
import { listen } from "@netrole/net";
import { Authority } from "../../tests/support/certificates.ts";
import { delay, REAL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { needs } from "../../tests/support/needs.ts";
import { scratch, script } from "../../tests/support/processes.ts";
import { createClient, fetch, timings } from "./mod.ts";

const authority = new Authority();
const identity = authority.issue();
const QUICK = { backoff: [1] };

async function site(context, fetch, more = {}) {
  const server = await listen({ context, port: 0, roles: [h2({ fetch }), h1({ fetch })], ...more });
  return Object.assign(server, {
    url: `${more.tls ? "https" : "http"}://127.0.0.1:${server.port}`,
  });
}

/** Runs a case over both versions of HTTP, on both drivers. */
function both(name, fn) {
  for (const version of ["1.1", "2"]) {
    testOn(REAL_DRIVERS, `${name} over HTTP/${version}`, ({ context }) =>
      fn({
        version,
        serve: (handler) => site(context, handler),
        client: (options) => createClient({ context, version, retry: QUICK, ...options }),
      }));
  }
}

const echo = async (request) =>
  Response.json({
    method: request.method,
    body: await request.text(),
    ...Object.fromEntries(request.headers),
  });
const redirect = (status, location) => new Response("moved", { status, headers: { location } });

both("requests in a row share a connection", async ({ serve, client, version }) => {
  const { url } = await serve((_, { remoteAddr }) => new Response(`${remoteAddr.port}`));
  const { fetch } = client();
  const first = await fetch(url), port = await first.text(), second = await fetch(new Request(url));
  assert.equal(await second.text(), port);
  assert.deepEqual([timings(first).reused, timings(second).reused], [false, true]);
  assert.equal(responseInfo(second).version, version);
});

both("requests at once keep within maxConnections", async ({ serve, client, version }) => {
  const { url } = await serve((_, { remoteAddr }) => new Response(`${remoteAddr.port}`));
  const { fetch } = client({ maxConnections: 3 });
  const all = Array.from({ length: 40 }, async () => (await fetch(url)).text());
  assert.ok(new Set(await Promise.all(all)).size <= (version === "2" ? 1 : 3));
});

both("a redirect keeps or drops the body and credentials", async ({ serve, client }) => {
  const handler = (request) => {
    const query = new URL(request.url).searchParams;
    return query.has("to") ? redirect(Number(query.get("status")), query.get("to")) : echo(request);
  };
  const here = await serve(handler), there = await serve(handler);
  const { fetch } = client();
  const init = {
    method: "POST",
    body: new Blob(["x"]),
    headers: { authorization: "a", cookie: "c" },
  };
  const via = async (status, to) => {
    const response = await fetch(`${here.url}/?status=${status}&to=${to}`, init);
    assert.ok(response.redirected);
    const { method, body, authorization, cookie } = await response.json();
    return [method, body, authorization, cookie];
  };
  assert.deepEqual(await via(307, "/"), ["POST", "x", "a", "c"]);
  assert.deepEqual(await via(302, "/"), ["GET", "", "a", "c"]);
  assert.deepEqual(await via(308, there.url), ["POST", "x", undefined, undefined]);
  await assert.rejects(via(302, "ftp://127.0.0.1/"), { code: "bad_redirect" });
  init.body = ReadableStream.from([Buffer.from("x")]);
  await assert.rejects(via(307, "/"), /only once/);
});

both("redirects are bounded, or left to the caller", async ({ serve, client }) => {
  let count = 0;
  const { url } = await serve(() => (count++, redirect(302, "/")));
  const { fetch } = client();
  await assert.rejects(fetch(url), { code: "too_many_redirects" });
  assert.equal(count, 21);
  assert.equal((await fetch(url, { redirect: "manual" })).status, 302);
  await assert.rejects(fetch(url, { redirect: "error" }), { code: "bad_redirect" });
});

const ENCODERS = [
  ["gzip", zlib.gzipSync],
  ["deflate", zlib.deflateSync],
  ["deflate", zlib.deflateRawSync],
  ["br", (bytes) => zlib.brotliCompressSync(bytes, { params: { 1: 1 } })],
  ["zstd", zlib.zstdCompressSync],
  ["zstd", (bytes) =>
    Buffer.concat([
      zlib.zstdCompressSync(bytes.subarray(0, 9), {
        params: { [zlib.constants.ZSTD_c_checksumFlag]: 1 },
      }),
      Buffer.from("502a4d1802000000abcd", "hex"),
      zlib.zstdCompressSync(bytes.subarray(9)),
    ])],
  ["gzip, ZSTD", (bytes) => zlib.zstdCompressSync(zlib.gzipSync(bytes))],
];

both("each coding is undone, and a cut one is an error", async ({ serve, client }) => {
  const plain = Buffer.from(randomBytes(150_000).toString("hex"));
  let next;
  const { url } = await serve(() => next);
  const { fetch } = client();
  for (const [coding, encode] of ENCODERS) {
    const get = (body, init) => {
      next = new Response(body, { headers: { "content-encoding": coding } });
      return fetch(url, init);
    };
    const encoded = encode(plain), response = await get(encoded);
    assert.ok(plain.equals(await response.bytes()), coding);
    assert.equal(response.headers.get("content-encoding"), null);
    assert.equal(await (await get("")).text(), "");
    assert.ok(encoded.equals(await (await get(encoded, { decompress: false })).bytes()));
    await assert.rejects(
      (await get(encoded.subarray(0, -99))).bytes(),
      { code: "bad_encoding" },
      coding,
    );
    await assert.rejects((await get(encoded, { maxResponseSize: 999 })).bytes(), {
      code: "too_large",
    });
  }
});

both("a compressed body comes no faster than it is read", async ({ serve, client }) => {
  const member = zlib.gzipSync(randomBytes(256 * 1024));
  let sent = 0, cancelled = false;
  const body = new ReadableStream({
    pull: (controller) => (sent++, controller.enqueue(member)),
    cancel: () => void (cancelled = true),
  });
  const { url } = await serve(() =>
    new Response(body, { headers: { "content-encoding": "gzip" } })
  );
  const reader = (await client().fetch(url)).body.getReader();
  await reader.read();
  await until(async () => sent >= 400 || sent === await delay(100).then(() => sent));
  assert.ok(sent < 400, "it was read ahead without bound");
  await reader.cancel();
  await until(() => cancelled);
});

both("only idempotent requests are retried, and Retry-After is kept", async ({ serve, client }) => {
  let count = 0;
  const { url } = await serve((request) => {
    count++;
    const headers = { "retry-after": decodeURIComponent(new URL(request.url).search.slice(1)) };
    return new Response("busy", { status: 503, headers });
  });
  const { fetch } = client();
  const tries = async (query, init) => {
    count = 0;
    assert.equal(await (await fetch(`${url}/?${query}`, init)).text(), "busy");
    return count;
  };
  assert.equal(await tries("0", { method: "PUT", body: "x" }), 3);
  assert.equal(await tries("0", { method: "POST" }), 1);
  assert.equal(await tries("0", { retry: false }), 1);
  assert.equal(await tries("3600"), 1);
  assert.equal(await tries(new Date(Date.now() + 3_600_000).toUTCString()), 1);
  await assert.rejects(tries("20", { timeout: 300 }), { code: "timeout" });
  assert.ok(count <= 1);
});

both("an upload streams, and a form arrives with its length", async ({ serve, client }) => {
  const heard = Promise.withResolvers();
  const { url } = await serve(async (request) => {
    const parts = [request.headers.has("content-length")];
    for await (const part of formParts(request)) {
      heard.resolve();
      parts.push([part.name, part.filename, await part.text()]);
    }
    return Response.json(parts);
  });
  const post = async (init) => (await client().fetch(url, { method: "POST", ...init })).json();
  const body = ReadableStream.from(async function* () {
    yield Buffer.from("a=1");
    await heard.promise;
    yield Buffer.from("2");
  }());
  const headers = { "content-type": "application/x-www-form-urlencoded" };
  assert.deepEqual(await post({ body, headers }), [false, ["a", null, "12"]]);
  const form = new FormData();
  form.append('é"', new File(["text"], "a.txt"));
  assert.deepEqual(await post({ body: form }), [true, ['é"', "a.txt", "text"]]);
  assert.equal((await client().fetch(url, { method: "POST" })).status, 415);
});

both("a signal or a timeout ends a body that has stalled", async ({ serve, client }) => {
  const stalled = () => new ReadableStream({ start: (it) => it.enqueue(Buffer.from("x")) });
  const { url } = await serve(() => new Response(stalled()));
  const { fetch } = client();
  const controller = new AbortController();
  const text = (await fetch(url, { signal: controller.signal })).text();
  controller.abort(new Error("enough"));
  await assert.rejects(text, /enough/);
  await assert.rejects(fetch(url, { timeout: 50 }).then((it) => it.text()), { code: "timeout" });
  await assert.rejects(fetch(url, { signal: controller.signal }), /enough/);
});

both("a jar carries cookies through a redirect", async ({ serve, client }) => {
  const { url } = await serve((request) =>
    request.url.endsWith("/in")
      ? new Response(null, { status: 303, headers: { location: "/", "set-cookie": "id=1" } })
      : echo(request)
  );
  const { fetch } = client({ cookies: true });
  assert.equal((await (await fetch(`${url}/in`)).json()).cookie, "id=1");
  assert.equal((await (await fetch(url, { credentials: "omit" })).json()).cookie, undefined);
  assert.equal((await (await client().fetch(`${url}/in`)).json()).cookie, undefined);
});

both("closing lets a request finish, and refuses the next", async ({ serve, client }) => {
  const server = await serve(echo), mine = client();
  const pending = mine.fetch(server.url.replace("//", "//me:p%40ss@"));
  await mine.close();
  assert.equal((await (await pending).json()).authorization, `Basic ${btoa("me:p@ss")}`);
  await assert.rejects(mine.fetch(server.url), { code: "invalid_state" });
  await until(() => server.connections === 0);
});

testOn(REAL_DRIVERS, "a client certificate does not follow a redirect", async ({ context }) => {
  const tls = { ...identity, ca: authority.cert, clientCertificate: "optional" };
  const known = (_, info) => Response.json([info.version, Boolean(info.tls.peerCertificate)]);
  const there = await site(context, known, { tls });
  const here = await site(context, () => redirect(302, there.url), { tls });
  const { fetch } = createClient({ context, tls: { ca: authority.cert, ...authority.issue() } });
  const response = await fetch(there.url);
  assert.deepEqual(await response.json(), ["2", true]);
  assert.ok(timings(response).tls > 0 && timings(response).dns === 0);
  assert.deepEqual(await (await fetch(here.url)).json(), ["2", false]);
  await assert.rejects(createClient({ context }).fetch(there.url), { code: /^certificate_/ });
});

testOn(REAL_DRIVERS, "a Unix socket stands in for the URL's host", async ({ context }) => {
  using folder = scratch();
  const path = `${folder.path}/s`;
  await using _server = await site(context, echo, { path, port: undefined });
  const response = await createClient({ context, path }).fetch("http://localhost/");
  assert.equal((await response.json()).host, "localhost");
}, [needs.unix()]);

/** A server that answers with `reply(wsi, count)` for each request head on a connection. */
function rawSite(context, reply) {
  const role = {
    name: "raw",
    data(wsi, bytes) {
      const end = Buffer.from(bytes).indexOf("\r\n\r\n");
      if (end < 0) return 0;
      reply(wsi, ++wsi.data.count);
      return end + 4 + role.data(wsi, bytes.subarray(end + 4));
    },
  };
  const accept = (wsi) => wsi.become(role, { count: 0 });
  return site(context, undefined, { roles: [{ name: "raw", bind: () => ({ accept }) }] });
}
const OK = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";

testOn(REAL_DRIVERS, "a connection that died in reuse is retried for GET only", async (t) => {
  const { context } = t;
  const { url } = await rawSite(
    context,
    (wsi, n) => n > 1 ? wsi.close() : wsi.write(Buffer.from(OK)),
  );
  const { fetch } = createClient({ context, retry: { conceal: 0 } });
  for (let i = 0; i < 3; i++) assert.equal((await fetch(url)).status, 200);
  await assert.rejects(fetch(url, { method: "POST" }), { code: "closed_early" });
});

testOn(REAL_DRIVERS, "pipelined requests leave before any response comes", async ({ context }) => {
  const { url } = await rawSite(
    context,
    (wsi, n) => n === 3 && wsi.write(Buffer.from(OK.repeat(3))),
  );
  const { fetch } = createClient({ context, pipeline: 3 });
  const responses = await Promise.all([fetch(url), fetch(url), fetch(url)]);
  assert.deepEqual(responses.map(({ status }) => status), [200, 200, 200]);
});

testOn(REAL_DRIVERS, "the queue for a connection is bounded in size and time", async (t) => {
  const { context } = t;
  const heard = Promise.withResolvers();
  const { url } = await rawSite(context, heard.resolve);
  const client = createClient({ context, maxConnections: 1, maxQueued: 1, queueTimeout: 500 });
  const first = assert.rejects(client.fetch(url), { code: "invalid_state" });
  await heard.promise;
  const second = assert.rejects(client.fetch(url), /queueTimeout/);
  await assert.rejects(client.fetch(url), { code: "queue_full" });
  await second;
  await client.close({ timeout: 1 });
  await first;
});

testOn(["portable"], "idle connections and unread bodies let the process exit", async (t) => {
  const big = (request) => new Response(new Uint8Array(request.url.endsWith("/big") ? 2 ** 24 : 9));
  const plain = await site(t.context, big), secure = await site(t.context, big, { tls: identity });
  for (const permissions of [["-A"], ["--allow-net"]]) {
    await using child = script(
      `import { createClient } from "@netrole/fetch";
       const { fetch } = createClient({ tls: { ca: ${JSON.stringify(authority.cert)} } });
       for (const url of ["${plain.url}", "${secure.url}"]) {
         console.log((await (await fetch(url + "/big")).bytes()).length);
         await Promise.all([fetch(url), fetch(url + "/big")]);
       }`,
      permissions,
    );
    assert.deepEqual(await child.exited, { code: 0, stdout: "16777216\n".repeat(2), stderr: "" });
  }
});

testOn(
  REAL_DRIVERS,
  "requests past a server's streams wait for one to end",
  async ({ context }) => {
    const { url } = await site(context, undefined, { roles: [h2({ fetch: echo, maxStreams: 2 })] });
    const { fetch } = createClient({ context, version: "2", maxConnections: 1 });
    const post = async (body) => (await (await fetch(url, { method: "POST", body })).json()).body;
    const bodies = Array.from({ length: 150 }, (_, index) => `${index}`);
    assert.deepEqual(await Promise.all(bodies.map(post)), bodies);
  },
);

Deno.test("a mistake in the arguments is named", async () => {
  await assert.rejects(fetch("file:///x"), /must be valid/);
  await assert.rejects(fetch("http://127.0.0.1/", { tls: {} }), /"tls" to createClient/);
  await assert.rejects(fetch("http://127.0.0.1/", { integrity: "x" }), { code: "unsupported" });
  assert.throws(() => createClient({ cookie: true }), /Did you mean "cookies"/);
});

both("a Request's body has a length, and is sent again", async ({ serve, client }) => {
  let busy = false;
  const { url } = await serve(async (request) => {
    const { length } = await request.bytes();
    if (request.url.endsWith("/old")) return redirect(307, "/new");
    if ((busy = !busy)) return new Response("busy", { status: 503 });
    return Response.json([length, Number(request.headers.get("content-length"))]);
  });
  const { fetch } = client();
  const form = new FormData();
  form.append("file", new Blob([randomBytes(300_000)]));
  for (const body of ["text", randomBytes(5_000_000), new Blob(["a", "b"]), form]) {
    const request = new Request(`${url}/old`, { method: "PUT", body });
    const { length } = await request.clone().bytes();
    assert.deepEqual(await (await fetch(request)).json(), [length, length]);
  }
});

both("a Request's body that is slow or endless stays a stream", async ({ serve, client }) => {
  const { url } = await serve((request) => new Response(request.body));
  const { fetch } = client();
  const send = (body) => fetch(new Request(url, { method: "POST", body, duplex: "half" }));
  const answered = Promise.withResolvers();
  const slow = await send(ReadableStream.from(async function* () {
    yield Buffer.from("before ");
    yield answered.promise;
  }()));
  answered.resolve(Buffer.from("after"));
  assert.equal(await slow.text(), "before after");

  let made = 0, seen = 0, cancelled = false;
  const endless = await send(
    new ReadableStream({
      pull: (controller) => controller.enqueue(new Uint8Array(65_536).fill(made++)),
      cancel: () => void (cancelled = true),
    }),
  );
  for await (const chunk of endless.body) {
    assert.ok(chunk.every((byte) => byte === (seen++ >> 16 & 255)));
    if (seen > 5_000_000) break;
  }
  await until(() => cancelled);
});

Deno.test("a body that is dropped unread gives its connection back", async () => {
  await using child = script(
    `
    import { createClient } from "@netrole/fetch";
    import { serve } from "@netrole/h1";
    await using server = await serve({ port: 0, fetch: () => new Response(new Uint8Array(1e6)) });
    await using client = createClient({ maxConnections: 1, queueTimeout: 20000 });
    const url = "http://127.0.0.1:" + server.port, collecting = setInterval(gc, 10);
    const status = async () => (await client.fetch(url)).status;
    console.log(await status(), await status(), (await (await client.fetch(url)).bytes()).length);
    clearInterval(collecting);
  `,
    ["-A", "--v8-flags=--expose-gc"],
  );
  assert.deepEqual(await child.exited, { code: 0, stdout: "200 200 1000000\n", stderr: "" });
});

both("a clone knows where it came from", async ({ serve, client, version }) => {
  const { url } = await serve((it) =>
    it.url.endsWith("b") ? new Response("b") : redirect(302, "b")
  );
  const response = await client().fetch(url), copy = response.clone().clone();
  assert.deepEqual([copy.url, copy.redirected], [`${url}/b`, true]);
  assert.deepEqual([responseInfo(copy).version, timings(copy)], [version, timings(response)]);
  assert.deepEqual([await copy.text(), await response.text()], ["b", "b"]);
});

both("a misspelt option is refused, and a library's own is not", async ({ serve, client }) => {
  const { url } = await serve(() => new Response());
  const { fetch } = client();
  await assert.rejects(fetch(url, { timout: 1 }), /Did you mean "timeout"/);
  const standard = {
    cache: "no-store",
    mode: "cors",
    referrer: "",
    priority: "low",
    keepalive: true,
  };
  const others = { duplex: "half", window: null, next: {}, query: {}, hooks: {}, retryDelay: 1 };
  assert.ok((await fetch(url, { ...standard, ...others })).ok);
});

testOn(["memory"], "an HTTP/2 connection that has gone silent is replaced", async (t) => {
  const { context, network } = t;
  const ports = [];
  const { url } = await site(context, (_, { remoteAddr: { port } }) => {
    return ports.push(port) > 1 && port === ports[0] ? new Promise(() => {}) : new Response();
  });
  const { fetch } = createClient({ context, version: "2", timeout: 4000 });
  const outcomes = [];
  for (let count = 0; count < 5; count++) {
    const outcome = fetch(url).then((it) => it.status, (error) => error.code);
    await network.advance(4100);
    outcomes.push(await outcome);
  }
  assert.deepEqual(outcomes, [200, "timeout", "timeout", "timeout", 200]);
});
