import assert from "node:assert/strict";
import { serveProxy } from "@netrole/ss/proxy";
import { connectProxy } from "@netrole/ss/proxy/client";
import { frame, H2Peer, words } from "../../../tests/support/h2.ts";
import { Peer } from "../../../tests/support/peer.ts";
import { testStreams, text } from "../../../tests/support/ss_client.ts";

const POST = { http_method: "POST" };
const redirect = (status, location) => new Response("moved", { status, headers: { location } });

for (const protocol of ["h1", "h2"]) {
  const test = (name, fn) =>
    testStreams(`${name} [${protocol}]`, (t) =>
      fn({
        ...t,
        streams: (types, ...rest) => {
          const own = Object.entries(types).map(([name, type]) => [name, { protocol, ...type }]);
          return t.streams(Object.fromEntries(own), ...rest);
        },
      }));

  test("metadata goes both ways, and is there before the first payload", async (t) => {
    const requests = await t.http(() => new Response("hi", { headers: { "x-tag": "back" } }));
    const streams = await t.streams(
      {
        a: {
          ...{ http_url: "a/${id}?q=${id}", metadata: [{ id: "", tag: "X-Tag:" }] },
          ...{
            http_dsn_header: "x-dsn:",
            http_fwv_header: "x-fw:",
            http_devtype_header: "x-type:",
          },
        },
      },
      {},
      { blobs: { device_serial: "S1\n", device_fw_version: "2", device_type: "lamp" } },
    );
    const seen = [];
    const { stream, states } = t.watch(streams, "a", {
      state: (stream, state) => state === "CREATING" && stream.setMetadata("id", "1/2&3"),
      metadata: { tag: "größe" },
      message: (stream, bytes) => seen.push(stream.getMetadata("tag"), text(bytes)),
    });
    stream.connect();
    await stream.until("DISCONNECTED");
    assert.deepEqual(states, [
      "CREATING",
      "CONNECTING",
      "CONNECTED",
      "QOS_ACK_REMOTE",
      "DISCONNECTED",
    ]);
    assert.deepEqual(seen, ["back", "hi"]);
    stream.connect();
    await stream.until("DISCONNECTED");
    const [{ target, headers, port }, second] = requests;
    assert.equal(target, "/a/1%2F2%263?q=1%2F2%263");
    assert.deepEqual([headers["x-dsn"], headers["x-fw"], headers["x-type"]], ["S1", "2", "lamp"]);
    assert.equal(text(Uint8Array.from(second.headers["x-tag"], (it) => it.charCodeAt(0))), "größe");
    assert.equal(second.port, port);
  });

  test("each message is a request, with the metadata that it was sent under", async (t) => {
    const requests = await t.http(({ content }) => new Response(content.toUpperCase()));
    const streams = await t.streams({ a: { ...POST, http_url: "${n}", metadata: [{ n: "" }] } });
    const stream = streams.create("a");
    for (const name of ["a", "b", "c"]) {
      stream.setMetadata("n", name);
      stream.send(name);
    }
    assert.deepEqual((await Array.fromAsync(stream.messages())).map(text), ["A", "B", "C"]);
    assert.deepEqual(requests.map(({ target }) => target), ["/a", "/b", "/c"]);
    await streams.request("a");
    assert.equal(requests[3].headers["content-length"], "0");
  });

  test("the status decides the acknowledgement", async (t) => {
    await t.http(({ target }) => new Response(null, { status: Number(target.slice(1)) }));
    const streams = await t.streams({
      a: { http_url: "404" },
      b: { http_url: "200", http_expect: 204 },
      c: { http_url: "404", http_expect: 404 },
      d: { http_url: "530", http_resp_map: [{ 530: 1530 }] },
    });
    await assert.rejects(streams.request("a"), { code: "refused", status: 404 });
    await assert.rejects(Array.fromAsync(streams.create("b")), { code: "refused", status: 200 });
    await streams.request("c");
    const { stream, states } = t.watch(streams, "d");
    stream.connect();
    await stream.until("DISCONNECTED");
    assert.deepEqual(states.slice(2), ["CONNECTED", 1530, "QOS_NACK_REMOTE", "DISCONNECTED"]);
  });

  test("a 503 is concealed, and Retry-After lengthens the wait but never shortens it", async (t) => {
    const date = (seconds) => new Date(Date.UTC(2000, 0, 1, 0, 0, seconds)).toUTCString();
    const headers = [{ "retry-after": "30" }, { "retry-after": "1" }, {
      "retry-after": date(9),
      date: date(0),
    }];
    const requests = await t.http((_, count) =>
      count > 3
        ? new Response("done")
        : new Response("busy", { status: 503, headers: headers[count - 1] })
    );
    const streams = await t.streams({ a: { ...POST, retry: "steady", opportunistic: true } });
    const reply = streams.request("a", { body: "order" });
    await t.network.advance(60_000);
    assert.equal((await reply).text(), "done");
    assert.deepEqual(
      requests.map(({ at, content }) => `${at} ${content}`),
      [0, 30000, 32000, 41000].map((at) => `${at} order`),
    );
  });

  test("a server that stays busy uses the retries up", async (t) => {
    const requests = await t.http(() => new Response("busy", { status: 503 }));
    const streams = await t.streams({ a: { retry: "steady" }, b: { ...POST, retry: "steady" } });
    const failed = ["a", "b"].map((type) =>
      assert.rejects(streams.request(type), { code: "retries_failed", status: 503 })
    );
    await t.network.advance(60_000);
    await Promise.all(failed);
    assert.equal(requests.length, 10);
  });

  test("redirects are followed only if allowed, and secrets stay with their server", async (t) => {
    const moves = {
      "/307": redirect.bind(null, 307, "/302"),
      "/302": redirect.bind(null, 302, "http://localhost:81/"),
      "/loop": redirect.bind(null, 302, "/loop"),
    };
    const here = await t.http(({ target }) => moves[target]());
    const there = await t.http(() => new Response("arrived"), { port: 81 });
    const type = {
      ...POST,
      http_url: "307",
      http_auth_header: "authorization:",
      metadata: [{ key: "x-key:" }],
    };
    const streams = await t.streams(
      {
        plain: type,
        follows: { ...type, allow_redirects: true },
        fails: { ...type, allow_redirects: true, http_fail_redirect: true },
        loops: { http_url: "loop", allow_redirects: true },
      },
      {},
      { blobs: { auth: "secret" } },
    );
    const reply = await streams.request("follows", { body: "form", metadata: { key: "k" } });
    assert.equal(reply.text(), "arrived");
    assert.deepEqual(here.map((it) => [it.content, it.headers.authorization]), [
      ["form", "secret"],
      ["form", "secret"],
    ]);
    const [{ method, headers }] = there;
    assert.deepEqual([method, headers.authorization, headers["x-key"]], [
      "GET",
      undefined,
      undefined,
    ]);
    await assert.rejects(streams.request("plain"), { status: 307 });
    await assert.rejects(streams.request("fails"), { status: 307 });
    await assert.rejects(streams.request("loops"), /after 20 redirects/);
  });

  test("cookies come back, on the types that ask for them", async (t) => {
    const requests = await t.http(() => new Response("", { headers: { "set-cookie": "id=7" } }));
    const streams = await t.streams({ a: { http_cookies: true }, b: {} });
    for (const type of ["b", "a", "a", "b"]) await streams.request(type);
    assert.deepEqual(requests.map((it) => it.headers.cookie), [
      undefined,
      undefined,
      "id=7",
      undefined,
    ]);
  });

  test("a form gets its type, and a length unless the policy forbids it", async (t) => {
    const requests = await t.http(() => new Response());
    const form = { ...POST, http_www_form_urlencoded: true };
    const streams = await t.streams({ a: form, b: { ...form, http_no_content_length: true } });
    for (const type of ["a", "b"]) {
      await streams.request(type, { body: new URLSearchParams({ a: "b c" }) });
    }
    assert.deepEqual(
      requests.map((
        { content, headers },
      ) => [content, headers["content-type"], headers["content-length"]]),
      [
        ["a=b+c", "application/x-www-form-urlencoded", "5"],
        ["a=b+c", "application/x-www-form-urlencoded", undefined],
      ],
    );
  });

  test("a rideshare is one multipart request, and a multipart reply is messages", async (t) => {
    const requests = await t.http(({ content, headers }) =>
      new Response(content, { headers: { "content-type": headers["content-type"] } })
    );
    const streams = await t.streams({
      event: {
        ...{
          ...POST,
          http_multipart_name: "event",
          rideshare: "audio",
          http_multipart_ss_in: true,
        },
        ...{ http_mime_content_type: "application/json", metadata: [{ kind: "content-type:" }] },
      },
      audio: {
        http_multipart_name: "audio",
        http_multipart_filename: 'a"b',
        http_mime_content_type: "audio/wav",
      },
    });
    const stream = streams.create("event");
    stream.send("{}");
    stream.send("RI", { end: false });
    await t.network.idle();
    stream.send("FF");
    await t.network.idle();
    const seen = [];
    for await (const { bytes, relatedStart, relatedEnd } of stream) {
      seen.push(
        relatedStart ? "(" : relatedEnd ? ")" : `${stream.getMetadata("kind")} ${text(bytes)}`,
      );
    }
    assert.deepEqual(seen, ["(", "application/json {}", "audio/wav RIFF", ")"]);
    const [{ content, headers }] = requests;
    const form = await new Response(content, { headers }).formData();
    assert.deepEqual([form.get("event"), await form.get("audio").text()], ["{}", "RIFF"]);
  });

  test("Web Streams carry a large body each way", async (t) => {
    const requests = await t.http(({ content }) => new Response(content));
    const stream = (await t.streams({ a: POST })).create("a");
    const pieces = Array.from({ length: 60 }, (_, index) => `${index % 10}`.repeat(50_000));
    const [, echoed] = await Promise.all([
      ReadableStream.from(pieces).pipeTo(stream.writable),
      new Response(stream.readable).text(),
    ]);
    assert.ok(echoed === pieces.join(""));
    assert.equal(requests.length, 1);
  });

  test("a token is fetched once, and again when it is old or refused", async (t) => {
    let issued = 0;
    let valid = 1;
    const requests = await t.http(({ target, headers }) =>
      target === "/token"
        ? Response.json({ access_token: `t${++issued}`, expires_in: 3600 })
        : new Response(headers.authorization, {
          status: headers.authorization === `Bearer t${valid}` ? 200 : 401,
        })
    );
    const streams = await t.streams(
      {
        login: { ...POST, http_url: "token" },
        api: { ...POST, use_auth: "a", http_auth_preamble: "Bearer " },
      },
      { auth: [{ name: "a", streamtype: "login", blob: 2 }] },
      { blobs: { auth_request: [undefined, undefined, "grant_type=refresh_token"] } },
    );
    const call = async () => (await streams.request("api", { body: "x" })).text();
    assert.deepEqual(await Promise.all([call(), call(), call()]), Array(3).fill("Bearer t1"));
    assert.equal(requests[0].content, "grant_type=refresh_token");
    valid = 2;
    assert.equal(await call(), "Bearer t2");
    await t.network.advance(3_550_000);
    valid = 3;
    requests.length = 0;
    assert.equal(await call(), "Bearer t3");
    assert.equal(requests.length, 2);
    valid = 0;
    await assert.rejects(call(), { status: 401 });
    assert.equal(issued, 4);
  });

  test("a token that cannot be had is AUTH_FAILED, and a binary one goes as hex", async (t) => {
    await t.http(({ headers }) => new Response(headers["x-auth"] ?? "<html>"));
    const streams = await t.streams(
      {
        login: {},
        api: { use_auth: "a" },
        hex: { http_auth_header: "x-auth:", auth_hexify: true },
      },
      { auth: [{ name: "a", streamtype: "login", blob: 1 }] },
      { blobs: { auth: Uint8Array.of(0, 0x41, 0xff) } },
    );
    const { stream, states } = t.watch(streams, "api");
    await assert.rejects(stream.read(), /not JSON/);
    assert.deepEqual(states.slice(1), ["CONNECTING", "AUTH_FAILED", "ALL_RETRIES_FAILED"]);
    assert.equal((await streams.request("hex")).text(), "0041ff");
  });

  test("close waits for a request that it would otherwise cut short", async (t) => {
    const requests = await t.http(({ content }) => new Response(null, { status: Number(content) }));
    const streams = await t.streams({ a: POST });
    const [kept, refused] = [streams.create("a"), streams.create("a")];
    kept.send("204");
    await kept.close();
    refused.send("403");
    await assert.rejects(refused.close(), { code: "refused", status: 403 });
    assert.deepEqual(requests.map(({ content }) => content), ["204", "403"]);
  });

  test("connect straight after a reply's last payload starts another transaction", async (t) => {
    const requests = await t.http(() => new Response("x"));
    const message = (stream) => requests.length < 3 && stream.connect();
    (await t.streams({ a: {} })).create("a", { message }).connect();
    await t.network.idle();
    assert.equal(requests.length, 3);
  });

  test("direct_proto_str makes any header metadata", async (t) => {
    await t.http(({ headers }) => new Response("", { headers: { "X-Out": headers["x-in"] } }));
    const streams = await t.streams({ a: { direct_proto_str: true } });
    const reply = await streams.request("a", { metadata: { "X-In:": "1" } });
    assert.equal(reply.metadata["x-out:"], "1");
  });

  test("only a long poll may stay silent, and nailed up it starts again", async (t) => {
    const bodies = [];
    await t.http(() => new Response(new ReadableStream({ start: (it) => void bodies.push(it) })));
    const streams = await t.streams({
      poll: { long_poll: true, nailed_up: true, retry: "steady" },
      plain: {},
    });
    const { stream, timeline } = t.watch(streams, "poll");
    await t.network.idle();
    const cut = assert.rejects(streams.request("plain"), /Timed out/);
    await t.network.advance(900_000);
    await cut;
    bodies[0].enqueue(Uint8Array.of(65));
    bodies[0].close();
    assert.equal(text(await stream.read()), "A");
    await t.network.advance(1000);
    assert.deepEqual(timeline.slice(-2), ["901000 CONNECTING", "901000 CONNECTED"]);
  });
}

testStreams("a POST that may have been acted on is never sent again", async (t) => {
  const { accept, peers } = await Peer.listen({ context: t.context, port: 80 });
  const streams = await t.streams({ a: { ...POST, retry: "forever" } });
  const { stream, states } = t.watch(streams, "a");
  stream.send("pay ", { end: false });
  const peer = await accept();
  await peer.readThrough("pay ");
  peer.wsi.abort();
  await t.network.advance(5000);
  stream.send("once");
  await t.network.advance(5000);
  assert.deepEqual(states.slice(2), ["CONNECTED", "QOS_NACK_REMOTE", "DISCONNECTED"]);
  assert.equal(peers.length, 0);
  stream.send("next");
  assert.match(await (await accept()).readThrough("next"), /length: 4\r\n\r\nnext$/i);
});

testStreams("a GET that is cut short starts again, and no reader sees it twice", async (t) => {
  const { peers } = await Peer.listen({ context: t.context, port: 80 });
  const streams = await t.streams({ a: { retry: "steady" } });
  const whole = streams.request("a");
  const bytes = assert.rejects(new Response(streams.create("a").readable).text(), {
    code: "interrupted",
  });
  for (const body of ["ab", "abcd"]) {
    await t.network.idle();
    const current = peers.splice(0);
    for (const peer of current) peer.send(`HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n${body}`);
    await t.network.idle();
    for (const peer of current) peer.wsi.close();
    await t.network.advance(1000);
  }
  assert.equal((await whole).text(), "abcd");
  await bytes;
});

testStreams("h2 streams share a connection, whose peer must answer pings", async (t) => {
  const host = await Peer.listen({ context: t.context, port: 80 });
  const streams = await t.streams({
    a: { protocol: "h2", retry: "watchful", nailed_up: true, nghttp2_quirk_end_stream: true },
  });
  const [{ timeline }] = [t.watch(streams, "a"), t.watch(streams, "a")];
  const server = await H2Peer.accept(host);
  server.send(frame("SETTINGS", 1, 0));
  await t.network.advance(29_999);
  assert.deepEqual(server.seen("HEADERS").map(({ flags }) => flags & 1), [1, 1]);
  assert.deepEqual([host.peers.length, server.seen("PING").length], [0, 0]);
  await t.network.advance(1);
  server.send(frame("PING", 1, 0, (await server.next("PING")).payload));
  await t.network.advance(35_000);
  assert.equal(timeline.at(-1), "65000 UNREACHABLE");
});

testStreams("h2q_oflow_txcr bears with a window that overflows", async (t) => {
  const host = await Peer.listen({ context: t.context, port: 80 });
  const streams = await t.streams({
    strict: { protocol: "h2" },
    lax: { protocol: "h2", h2q_oflow_txcr: true },
  });
  for (const type of ["strict", "lax"]) {
    const outcome = streams.request(type).then(() => "lax", () => "strict");
    const server = await H2Peer.accept(host);
    await server.next("HEADERS");
    for (const id of [0, 1]) server.send(frame("WINDOW_UPDATE", 0, id, words(2 ** 31 - 1)));
    server.headers(1, [[":status", "200"]]);
    assert.equal(await outcome, type);
  }
});

testStreams("a proxy finishes the request of a client that has closed", async (t) => {
  const requests = await t.http(() => new Response());
  await serveProxy({
    streams: await t.streams({ a: POST }),
    address: "127.0.0.1:7",
    allowRemote: true,
  });
  const stream = connectProxy({ context: t.context, address: "127.0.0.1:7" }).create("a");
  stream.send("last words");
  await stream.close();
  await t.network.idle();
  assert.deepEqual(requests.map(({ content }) => content), ["last words"]);
});

testStreams("a refusal that comes in the middle of an upload reaches the reader", async (t) => {
  const { peers } = await Peer.listen({ context: t.context, port: 80 });
  const stream = (await t.streams({ a: POST })).create("a");
  stream.send("start", { end: false });
  await t.network.idle();
  const [peer] = peers;
  peer.wsi.pause();
  for (let count = 1; count <= 40; count++) {
    stream.send(new Uint8Array(65_536), { end: count === 40 });
  }
  await t.network.idle();
  peer.send("HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n");
  await assert.rejects(stream.read(), { code: "refused", status: 413 });
  assert.equal(stream.bufferedAmount, 0);
});
