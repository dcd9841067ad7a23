import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { ALL_DRIVERS, delay, testOn, until } from "../../tests/support/drivers.ts";
import { Peer } from "../../tests/support/peer.ts";
import { serve } from "./mod.ts";

const MEMORY = ["memory"];
const get = (path = "/", more = "") => `GET ${path} HTTP/1.1\r\nHost: a\r\n${more}\r\n`;
const post = (more, body = "") => `POST / HTTP/1.1\r\nHost: a\r\n${more}\r\n${body}`;
const describe = async (request) => new Response(`${request.url} ${await request.text()}`);

async function start(context, options) {
  const server = await serve({ context, port: 0, ...options });
  return Object.assign(await Peer.dial({ context, port: server.port }), { server });
}

async function response(peer, { bodiless = false } = {}) {
  const head = await peer.readThrough("\r\n\r\n");
  const length = bodiless ? 0 : Number(/content-length: (\d+)/i.exec(head)?.[1] ?? 0);
  return { status: Number(head.slice(9, 12)), head, body: String(await peer.read(length)) };
}

testOn(ALL_DRIVERS, "pipelined requests are answered in order", async ({ context }) => {
  const peer = await start(context, {
    async fetch(request) {
      if (request.url.endsWith("slow")) await delay(20);
      return describe(request);
    },
  });
  peer.send(get("/slow") + post("Content-Length: 2\r\n", "hi") + "\r\n" + get("/last"));
  for (const body of ["http://a/slow ", "http://a/ hi", "http://a/last "]) {
    assert.equal((await response(peer)).body, body);
  }
});

testOn(ALL_DRIVERS, "100 Continue is sent when the handler starts to read", async (t) => {
  const go = Promise.withResolvers();
  const peer = await start(t.context, {
    fetch: (request) => go.promise.then(() => describe(request)),
  });
  peer.send(post("Expect: 100-continue\r\nContent-Length: 2\r\n"));
  await delay(30);
  assert.equal(peer.text, "");
  go.resolve();
  assert.equal((await response(peer)).status, 100);
  peer.send("hi");
  assert.equal((await response(peer)).body, "http://a/ hi");
});

testOn(MEMORY, "a body that was never asked for closes the connection", async ({ context }) => {
  const peer = await start(context, { fetch: () => new Response("no", { status: 403 }) });
  peer.send(post("Expect: 100-continue\r\nContent-Length: 2\r\n"));
  assert.match(await peer.readToEnd(), /^HTTP\/1.1 403 .*connection: close/s);
});

testOn(ALL_DRIVERS, "HEAD, 204 and 304 send no body, and the connection is reused", async (t) => {
  const peer = await start(t.context, {
    fetch(request) {
      const status = Number(request.url.slice(-3));
      return new Response(status === 200 ? "hello" : null, {
        status,
        headers: { "content-length": "5" },
      });
    },
  });
  peer.send(get("/200").replace("GET", "HEAD") + get("/204") + get("/304") + get("/200"));
  for (const [status, hasLength] of [[200, true], [204, false], [304, true]]) {
    const { head } = await response(peer, { bodiless: true });
    assert.ok(head.startsWith(`HTTP/1.1 ${status}`));
    assert.equal(head.includes("content-length: 5"), hasLength);
  }
  assert.equal((await response(peer)).body, "hello");
});

testOn(ALL_DRIVERS, "12 KB of cookies is served, and 100 KB gets 431", async ({ context }) => {
  const fetch = (request) => new Response(String(request.headers.get("cookie").length));
  const peer = await start(context, { fetch });
  peer.send(get("/", `Cookie: ${"c".repeat(12_000)}\r\n`));
  assert.equal((await response(peer)).body, "12000");
  peer.send(get("/", `Cookie: ${"c".repeat(100_000)}\r\n`));
  assert.match(await peer.readToEnd(), /^HTTP\/1.1 431 .*maxHeaderSize/s);
});

testOn(
  ALL_DRIVERS,
  "after a 10 MB body that is never read, the next request is served",
  async (t) => {
    const peer = await start(t.context, { fetch: (request) => new Response(request.method) });
    peer.send(post("Content-Length: 10000000\r\n"), Buffer.alloc(10_000_000), get());
    assert.equal((await response(peer)).body, "POST");
    assert.equal((await response(peer)).body, "GET");
  },
);

const CHUNKED = "Transfer-Encoding: chunked\r\n";
const REFUSED = {
  "a length and chunks": [400, post(`Content-Length: 5\r\n${CHUNKED}`, "0\r\n\r\n")],
  "two lengths": [400, post("Content-Length: 1\r\nContent-Length: 2\r\n", "ab")],
  "a signed length": [400, post("Content-Length: +1\r\n", "a")],
  "an empty length": [400, post("Content-Length:\r\n")],
  "chunked twice": [400, post(CHUNKED + CHUNKED, "0\r\n\r\n")],
  "chunked before another coding": [400, post("Transfer-Encoding: chunked, gzip\r\n")],
  "chunked after a no-break space": [400, post("Transfer-Encoding: \xa0chunked\r\n")],
  "another coding before chunked": [501, post("Transfer-Encoding: gzip, chunked\r\n")],
  "chunks in HTTP/1.0": [400, post(CHUNKED, "0\r\n\r\n").replace("1.1", "1.0")],
  "a space before a colon": [400, post("Content-Length : 1\r\n", "a")],
  "a folded line": [400, get("/", "A: b\r\n c\r\n")],
  "a bare LF": [400, get("/", "A: b\nC: d\r\n")],
  "a bare CR": [400, get("/", "A: b\rC: d\r\n")],
  "a NUL": [400, get("/", "A: b\0\r\n")],
  "a chunk size with a prefix": [400, post(CHUNKED, "0x1\r\na\r\n0\r\n\r\n")],
  "a chunk size that overflows": [400, post(CHUNKED, "10000000000000001\r\na\r\n0\r\n\r\n")],
  "a chunk line with a bare LF": [400, post(CHUNKED, "1;a\nb\r\n0\r\n\r\n")],
  "a chunk longer than its size": [400, post(CHUNKED, "1\r\nab\r\n0\r\n\r\n")],
  "no Host": [400, "GET / HTTP/1.1\r\n\r\n"],
  "two Hosts": [400, get("/", "Host: b\r\n")],
  "a Host with a path": [400, "GET / HTTP/1.1\r\nHost: a/b\r\n\r\n"],
  "a target with no slash": [400, get("x")],
  "a target with a space": [400, get("/a b")],
  "a very long target": [414, get(`/${"a".repeat(70_000)}`)],
  "too many fields": [431, get("/", "a:b\r\n".repeat(1001))],
  "an unknown expectation": [417, get("/", "Expect: miracles\r\n")],
  "another version": [505, "GET / HTTP/2.0\r\n\r\n"],
  "a length past the limit": [413, post("Content-Length: 1073741825\r\n")],
  "a chunk past the limit": [413, post(CHUNKED, "40000001\r\n")],
};

for (const [what, [status, request]] of Object.entries(REFUSED)) {
  testOn(MEMORY, `a request with ${what} gets ${status} and a close`, async ({ context }) => {
    const peer = await start(context, { fetch: () => assert.fail("it reached the handler") });
    peer.send(request + get());
    assert.deepEqual((await peer.readToEnd()).match(/^HTTP\/1.1 \d+/gm), [`HTTP/1.1 ${status}`]);
  });
}

testOn(ALL_DRIVERS, "chunks, trailers and 103 work in both directions", async ({ context }) => {
  const peer = await start(context, {
    async fetch(request, info) {
      info.inform(103, { link: "</a.css>; rel=preload" });
      const text = await request.text();
      info.setTrailers({ "x-got": info.trailers[0][1] });
      return new Response(text);
    },
  });
  peer.send(post(CHUNKED, "2;x=y\r\nhe\r\n003\r\nllo\r\n0\r\nX-Sum: 7\r\n\r\n"));
  assert.match((await response(peer)).head, /^HTTP\/1.1 103 Early Hints\r\nlink: /);
  assert.match((await response(peer)).head, /transfer-encoding: chunked/);
  assert.equal(await peer.readThrough("\r\n\r\n"), "5\r\nhello\r\n0\r\nx-got: 7\r\n\r\n");
});

testOn(MEMORY, "HTTP/1.0 keeps alive only on request, and gets no chunks", async ({ context }) => {
  const parts = () => ReadableStream.from(["a", "b"]);
  const peer = await start(context, {
    fetch: ({ url }) => new Response(url.endsWith("s") ? parts() : url),
  });
  peer.send("GET / HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n");
  const { head, body } = await response(peer);
  assert.match(head, /connection: keep-alive/);
  assert.equal(body, `http://127.0.0.1:${peer.server.port}/`);
  peer.send("GET /s HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n");
  assert.match(await peer.readToEnd(), /connection: close\r\n\r\nab$/);
});

testOn(MEMORY, "a request's URL is in normal form, and its target is kept", async ({ context }) => {
  const peer = await start(context, {
    fetch: ({ url }, { target }) => Response.json([url, target]),
  });
  for (
    const [target, url] of [
      ["/a/../b?c", "http://a/b?c"],
      ["/a/%2E%2e/b", "http://a/b"],
      ["//other/x", "http://a//other/x"],
      ["/caf\xc3\xa9", "http://a/caf%C3%A9"],
      ["https://B:81?q", "http://b:81/?q"],
    ]
  ) {
    peer.send(get(target));
    assert.deepEqual(JSON.parse((await response(peer)).body), [url, target]);
  }
});

testOn(MEMORY, "the Request is a real one", async ({ context }) => {
  const peer = await start(context, {
    async fetch(request) {
      assert.ok(request instanceof Request);
      request.headers.set("x-added", "1");
      const [copy, clone] = [new Request(request.clone()), new Request("http://b/", request)];
      assert.deepEqual([copy.method, copy.url, copy.headers.get("x-added")], [
        "POST",
        "http://a/",
        "1",
      ]);
      assert.match(Deno.inspect(request), /method: "POST"/);
      return new Response(await copy.text() + await clone.text());
    },
  });
  peer.send(post("Content-Length: 2\r\n", "hi"));
  assert.equal((await response(peer)).body, "hihi");
});

testOn(MEMORY, "headers that are taken before the body stay the request's own", async (t) => {
  const peer = await start(t.context, {
    fetch(request) {
      const { headers, body } = request;
      headers.delete("authorization");
      headers.set("host", "b");
      headers.append("host", "c");
      assert.ok(body && request.headers === headers);
      return Response.json([request, request.clone(), new Request(request)].map((each) => {
        return [each.headers.get("authorization"), each.headers.get("host")];
      }));
    },
  });
  peer.send(post("Authorization: secret\r\nContent-Length: 2\r\n", "hi"));
  const { status, body } = await response(peer);
  assert.equal(status, 200);
  assert.deepEqual(JSON.parse(body), Array(3).fill([null, "b, c"]));
});

testOn(MEMORY, "each cookie keeps its line, and lengths count bytes", async ({ context }) => {
  const headers = [["set-cookie", "a=1"], ["set-cookie", "b=2"], ["x-latin", "caf\xe9"]];
  const peer = await start(context, {
    fetch: () => new Response("€", { headers, statusText: "Fine" }),
  });
  peer.send(get());
  const { head, body } = await response(peer);
  assert.match(
    head,
    /^HTTP\/1.1 200 Fine\r\ndate: .*\r\nset-cookie: a=1\r\nset-cookie: b=2\r\nx-latin: caf\xe9\r\n/,
  );
  assert.match(head, /date: Tue, 01 Jan 2030 00:00:00 GMT/);
  assert.equal(body, "€");
});

testOn(MEMORY, "a failing handler gets 500, is reported, and harms no other request", async (t) => {
  const failures = [
    () => assert.fail("thrown"),
    () => Promise.reject(new Error("rejected")),
    () => "not a response",
    () => new Response("abc", { headers: { "content-length": "2" } }),
    () =>
      new Response(new ReadableStream({ pull: (controller) => controller.error(new Error("x")) })),
  ];
  const peer = await start(t.context, {
    fetch: () => failures.shift()?.() ?? new Response("fine"),
  });
  peer.send(get().repeat(6));
  for (let i = 0; i < 5; i++) assert.equal((await response(peer)).status, 500);
  assert.equal((await response(peer)).body, "fine");
  assert.equal(t.errors.splice(0).length, 5);
});

testOn(ALL_DRIVERS, "a stream that fails midway is not taken for complete", async (t) => {
  let controller;
  const body = new ReadableStream({ start: (it) => (controller = it).enqueue("part") });
  const peer = await start(t.context, { fetch: () => new Response(body) });
  peer.send(get());
  await peer.readThrough("4\r\npart\r\n");
  controller.error(new Error("disk"));
  assert.equal(await peer.readToEnd(), "");
  assert.equal(t.errors.pop().message, "disk");
});

for (const leave of ["close", "abort"]) {
  testOn(ALL_DRIVERS, `the signal fires, and the stream is cancelled, on ${leave}`, async (t) => {
    const seen = [];
    const peer = await start(t.context, {
      fetch(request, info) {
        request.signal.onabort = () => seen.push("signal");
        info.completed.catch(() => seen.push("completed"));
        return new Response(new ReadableStream({ cancel: () => void seen.push("cancel") }));
      },
    });
    peer.send(get());
    await response(peer);
    peer.wsi[leave]();
    await t.network?.advance(2100);
    await until(() => seen.length === 3);
    assert.equal(seen[0], "signal");
  });
}

testOn(ALL_DRIVERS, "a client that half-closes still gets its responses", async ({ context }) => {
  const peer = await start(context, {
    fetch: (request) => delay(10).then(() => describe(request)),
  });
  peer.send(get("/1") + get("/2"));
  peer.wsi.end();
  assert.match(await peer.readToEnd(), /a\/1 .*a\/2 $/s);
});

testOn(MEMORY, "a body that is cut short is an error to its reader", async ({ context }) => {
  let text;
  const peer = await start(context, { fetch: (request) => text = request.text() });
  peer.send(post("Content-Length: 9\r\n", "part"));
  peer.wsi.end();
  await peer.readToEnd();
  await assert.rejects(text, { code: "client_left" });
});

testOn(
  MEMORY,
  "a response is pulled no faster than the client reads",
  async ({ context, network }) => {
    let pulled = 0;
    const body = new ReadableStream({
      pull: (controller) => controller.enqueue(new Uint8Array((pulled++, 16_384))),
    });
    const peer = await start(context, { fetch: () => new Response(body) });
    peer.wsi.pause();
    peer.send(get());
    await network.idle();
    assert.ok(pulled > 0 && pulled < 40, `${pulled} chunks were pulled`);
  },
);

testOn(MEMORY, "a request's body comes no faster than the handler reads", async (t) => {
  const go = Promise.withResolvers();
  const fetch = (request) =>
    go.promise.then(async () => Response.json((await request.bytes()).length));
  const peer = await start(t.context, { fetch });
  peer.send(post("Content-Length: 5000000\r\n"), Buffer.alloc(5_000_000));
  await t.network.advance(59_000);
  assert.ok(peer.wsi.buffered > 4_500_000);
  go.resolve();
  assert.equal((await response(peer)).body, "5000000");
});

testOn(MEMORY, "a client that pipelines and never reads is slowed down", async (t) => {
  let served = 0;
  const peer = await start(t.context, {
    fetch: () => new Response("x".repeat((served++, 10_000))),
  });
  peer.wsi.pause();
  peer.send(get().repeat(1000));
  peer.wsi.end();
  await t.network.idle();
  assert.ok(served < 60, `${served} were served`);
  peer.wsi.resume();
  assert.equal((await peer.readToEnd()).match(/HTTP\/1.1 200/g).length, 1000);
});

testOn(MEMORY, "a head that trickles in gets 408 on time", async ({ context, network }) => {
  const peer = await start(context, { fetch: describe });
  for (const byte of "GET / HTTP/1.1\r\nHost: a\r\nX: y") {
    peer.send(byte);
    await network.advance(1000);
  }
  assert.equal(peer.text, "");
  await network.advance(1100);
  assert.match(peer.text, /^HTTP\/1.1 408 .*headerTimeout/s);
});

testOn(MEMORY, "a body that stalls gets 408", async ({ context, network }) => {
  const peer = await start(context, { fetch: describe });
  peer.send(post("Content-Length: 9\r\n", "a"));
  await network.advance(59_000);
  peer.send("b");
  await network.advance(59_000);
  assert.equal(peer.text, "");
  await network.advance(1100);
  assert.match(peer.text, /^HTTP\/1.1 408 .*bodyTimeout/s);
});

testOn(MEMORY, "a slow handler is given time, and an idle connection is not", async (t) => {
  const late = Promise.withResolvers();
  const peer = await start(t.context, { fetch: () => late.promise });
  peer.send(get());
  await t.network.advance(3_600_000);
  late.resolve(new Response("late"));
  assert.equal((await response(peer)).body, "late");
  await t.network.advance(74_000);
  assert.equal(peer.ended, false);
  await t.network.advance(1100);
  assert.deepEqual([peer.ended, peer.text], [true, ""]);
});

testOn(ALL_DRIVERS, "closing lets the request under way finish", async ({ context }) => {
  const [called, late] = [Promise.withResolvers(), Promise.withResolvers()];
  const busy = await start(context, { fetch: () => (called.resolve(), late.promise) });
  const idle = await Peer.dial({ context, port: busy.server.port });
  busy.send(get());
  await called.promise;
  await until(() => busy.server.connections === 2);
  const closed = busy.server.close();
  assert.equal(await idle.readToEnd(), "");
  late.resolve(new Response("done"));
  assert.match(await busy.readToEnd(), /connection: close\r\n\r\ndone$/);
  await closed;
});

testOn(ALL_DRIVERS, "the low-level handler reads and streams", async ({ context }) => {
  const peer = await start(context, {
    async handle(exchange) {
      if (exchange.method === "GET") {
        return exchange.respond(201, { a: ["1", "2"] }, exchange.header("HOST"));
      }
      exchange.start(200);
      await exchange.read((chunk) => exchange.write(chunk));
      exchange.write("");
      exchange.end();
    },
  });
  peer.send(get() + post("Content-Length: 2\r\n", "hi"));
  assert.match(
    JSON.stringify(await response(peer)),
    /201 Created.*\\r\\na: 1\\r\\na: 2.*"body":"a"/,
  );
  await response(peer);
  assert.equal(await peer.readThrough("0\r\n\r\n"), "2\r\nhi\r\n0\r\n\r\n");
});

testOn(MEMORY, "a header value cannot add a line", async ({ context, errors }) => {
  const peer = await start(context, { handle: (it) => it.respond(200, { a: "b\r\nevil: 1" }) });
  peer.send(get());
  assert.equal((await response(peer)).status, 500);
  assert.equal(errors.pop().code, "invalid_argument");
});

testOn(MEMORY, "the date moves on with the clock", async ({ context, network }) => {
  const peer = await start(context, { fetch: describe });
  for (const [wait, second] of [[0, "00"], [999, "00"], [1, "01"], [41_000, "42"]]) {
    await network.advance(wait);
    peer.send(get());
    assert.match((await response(peer)).head, new RegExp(`date: .* 00:00:${second} GMT`));
  }
});

testOn(MEMORY, "an unknown option is refused by name", async ({ context }) => {
  await assert.rejects(serve({ context, port: 0, idleTimout: 1 }), /Did you mean "idleTimeout"/);
});

testOn(
  MEMORY,
  "a response that can no longer be sent ends, though the client is silent",
  async (t) => {
    let ended;
    const peer = await start(t.context, {
      fetch(_request, info) {
        info.completed.catch((error) => ended = error);
        info.wsi.end();
        return new Response(new ReadableStream({ pull: (body) => body.enqueue("more") }));
      },
    });
    peer.send(get());
    await until(() => ended && peer.server.connections === 0, 2000);
  },
);
