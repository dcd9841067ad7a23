import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { testOn, until } from "../../tests/support/drivers.ts";
import { frame, H2Peer, requestFields, reset, settings, words } from "../../tests/support/h2.ts";
import { Peer } from "../../tests/support/peer.ts";
import { h2, serve } from "./mod.ts";

const test = (name, fn) => testOn(["memory"], name, fn);
const describe = async (request) => new Response(`${request.url} ${await request.text()}`);
const never = () => new Promise(() => {});
const sizeOf = (frames) => frames.reduce((size, { payload }) => size + payload.length, 0);
const POST = requestFields("POST");

async function start(context, options = {}, values = {}) {
  const server = await serve({ context, port: 0, fetch: describe, ...options });
  return Object.assign(await H2Peer.dial({ context, port: server.port }, values), { server });
}

test("after the table's size is set to 0, the next block starts with an update", async (t) => {
  const end = await start(t.context, {}, { 1: 0 });
  end.headers(1, requestFields());
  end.headers(3, requestFields());
  const [first, second] = [await end.next("HEADERS"), await end.next("HEADERS")];
  assert.equal(first.payload[0], 0x20);
  assert.deepEqual(second.payload, first.payload.subarray(1));
});

test("a POST with no content-length is read to END_STREAM", async ({ context }) => {
  const end = await start(context);
  end.headers(1, POST, false);
  end.send(frame("DATA", 0, 1, "he"), frame("DATA", 8, 1, "\x01llo\0"), frame("DATA", 1, 1));
  assert.equal(String((await end.next("DATA")).payload), "http://a/ hello");
});

test("a handler sees one cookie and a host, as over HTTP/1.1", async ({ context }) => {
  const fetch = ({ headers }) => new Response(`${headers.get("cookie")} ${headers.get("host")}`);
  const end = await start(context, { fetch });
  end.headers(1, requestFields("GET", "/", ["cookie", "a=1"], ["x", "y"], ["cookie", "b=2"]));
  assert.equal(String((await end.next("DATA")).payload), "a=1; b=2 a");
});

test("a malformed request resets its own stream, and reaches no handler", async ({ context }) => {
  let calls = 0;
  const end = await start(context, { fetch: () => new Response(`${++calls}`) });
  const bad = [
    ...[
      ["Upper", "x"],
      ["x", "a\r\nb: c"],
      // Now it comes from the table.
      ["x", "a\r\nb: c"],
      ["x", " padded"],
      ["connection", "close"],
      ["transfer-encoding", ""],
      ["te", "gzip"],
      ["host", "b"],
      ["content-length", "1"],
      [":path", "/"],
      [":protocol", "websocket"],
    ].map((field) => requestFields("GET", "/", field)),
    requestFields("GET", "http://b/"),
    requestFields("G T"),
    requestFields("CONNECT"),
    requestFields().slice(1),
  ];
  for (const [index, fields] of bad.entries()) {
    end.headers(2 * index + 1, fields);
    const { id, code } = await end.next("RST_STREAM");
    assert.deepEqual([id, code], [2 * index + 1, "PROTOCOL_ERROR"]);
  }
  end.headers(101, requestFields());
  assert.equal(String((await end.next("DATA")).payload), "1");
});

const FLOODS = {
  pings: (end) => end.send(frame("PING", 0, 0, words(0, 0))),
  settings: (end) => end.send(settings()),
  "empty frames": (end) => end.send(frame("DATA", 0, 1)),
  resets: (end, id) => (end.headers(id, POST), end.send(reset(id, "CANCEL"))),
  "malformed requests": (end, id) => end.headers(id, []),
  streams: (end, id) => end.headers(id, POST),
  "CONTINUATION frames": (end, id) => end.send(frame(id === 3 ? "HEADERS" : "CONTINUATION", 0, 3)),
  "header bytes": (end, id) =>
    end.headers(id, [...POST, ...Array(99).fill(["x", "y".repeat(999)])]),
};
for (const [name, flood] of Object.entries(FLOODS)) {
  test(`too many ${name} get ENHANCE_YOUR_CALM`, async ({ context }) => {
    const end = await start(context, { fetch: never, maxControlFrames: 50, maxStreams: 5 });
    end.headers(1, POST, false);
    for (let id = 3; id < 160; id += 2) flood(end, id);
    assert.equal((await end.next("GOAWAY")).code, "ENHANCE_YOUR_CALM");
    await until(() => end.peer.ended);
  });
}

test("pings at a steady rate are answered for good", async ({ context, network }) => {
  const end = await start(context, { maxControlFrames: 10 });
  for (let count = 0; count < 40; count++) {
    end.send(frame("PING", 0, 0, words(7, count)));
    await network.advance(1100);
    assert.deepEqual((await end.next("PING")).payload, words(7, count));
  }
});

test("a stream past maxStreams is refused, and a reset aborts the signal", async ({ context }) => {
  const signals = [];
  const fetch = ({ signal }) => (signals.push(signal), never());
  const end = await start(context, { fetch, maxStreams: 1 });
  end.headers(1, POST);
  end.headers(3, POST);
  assert.equal((await end.next("RST_STREAM")).code, "REFUSED_STREAM");
  end.send(reset(1, "CANCEL"));
  end.headers(5, POST);
  await until(() => signals[0].aborted && signals.length === 2);
});

test("a response waits for the stream's window and the connection's", async (t) => {
  const end = await start(t.context, { fetch: () => new Response("x".repeat(1e5)) }, { 4: 10 });
  end.headers(1, requestFields());
  for (
    const [credit, total] of [
      ["", 10],
      [settings({ 4: 30 }), 30],
      [frame("WINDOW_UPDATE", 0, 1, words(1e6)), 65_535],
      [frame("WINDOW_UPDATE", 0, 0, words(1e6)), 1e5],
    ]
  ) {
    end.send(credit);
    await t.network.idle();
    assert.equal(sizeOf(end.seen("DATA")), total);
  }
  assert.equal(end.seen("DATA").at(-1).flags, 1);
});

test("streams take equal turns on the link", async ({ context, network }) => {
  const end = await start(context, { fetch: () => new Response(new Uint8Array(1e6)) }, { 4: 0 });
  for (const id of [1, 3, 5]) end.headers(id, requestFields());
  await network.idle();
  end.send(settings({ 4: 1e6 }), frame("WINDOW_UPDATE", 0, 0, words(9 * 16_384 - 65_535)));
  await network.idle();
  assert.deepEqual(end.seen("DATA").map(({ id }) => id), [1, 3, 5, 1, 3, 5, 1, 3, 5]);
});

test("data past a window that is not being read is a FLOW_CONTROL_ERROR", async ({ context }) => {
  const end = await start(context, { fetch: never, windowSize: 65_535 });
  end.headers(1, POST, false);
  for (let i = 0; i < 12; i++) end.send(frame("DATA", 0, 1, Buffer.alloc(16_384)));
  assert.equal((await end.next("RST_STREAM")).code, "FLOW_CONTROL_ERROR");
});

test("a body over maxBodySize gets 413, declared or not", async ({ context }) => {
  const end = await start(context, { maxBodySize: 4 });
  end.headers(1, [...POST, ["content-length", "5"]], false);
  end.headers(3, POST, false);
  end.send(frame("DATA", 0, 3, "12345"));
  for (const _ of [1, 3]) assert.equal((await end.next("HEADERS")).fields[":status"], "413");
});

test("a silent body gets 408, then a reset, and the idle connection a GOAWAY", async (t) => {
  const end = await start(t.context);
  end.headers(1, POST, false);
  await t.network.advance(60_200);
  assert.equal(end.seen("HEADERS")[0].fields[":status"], "408");
  await t.network.advance(5200);
  assert.equal(end.seen("RST_STREAM")[0].code, "NO_ERROR");
  await t.network.advance(74_000);
  assert.deepEqual(end.seen("GOAWAY"), []);
  await t.network.advance(2000);
  assert.equal(end.seen("GOAWAY")[0].code, "NO_ERROR");
});

test("a request that outlasts its response is reset with NO_ERROR", async (t) => {
  const end = await start(t.context, { fetch: () => new Response("enough") });
  end.headers(1, POST, false);
  await t.network.advance(4900);
  assert.deepEqual([end.seen("DATA").length, end.seen("RST_STREAM")], [1, []]);
  await t.network.advance(300);
  assert.equal(end.seen("RST_STREAM")[0].code, "NO_ERROR");
});

test("a preface or header block that never ends times out", async ({ context, network }) => {
  const end = await start(context);
  const silent = await Peer.dial({ context, port: end.server.port });
  end.send(frame("HEADERS", 0, 1));
  await network.advance(20_000);
  end.send(frame("CONTINUATION", 0, 1));
  await network.advance(10_200);
  assert(end.peer.ended && silent.ended);
});

test("a shutdown warns first, and serves what was already on its way", async (t) => {
  const end = await start(t.context);
  await end.next("SETTINGS");
  const closing = end.server.close();
  assert.equal((await end.next("GOAWAY")).lastId, 2 ** 31 - 1);
  end.headers(1, POST, false);
  end.send(frame("PING", 1, 0, (await end.next("PING")).payload));
  assert.equal((await end.next("GOAWAY")).lastId, 1);
  end.headers(3, requestFields());
  end.send(frame("DATA", 1, 1, "late"));
  assert.equal(String((await end.next("DATA")).payload), "http://a/ late");
  await until(() => end.peer.ended);
  assert.deepEqual(end.seen("HEADERS").map(({ id }) => id), [1]);
  end.peer.wsi.close();
  await closing;
});

Deno.test("a bad option is refused by name", () => {
  assert.throws(() => h2({ windowSize: 1 }), /"windowSize" must be/);
  assert.throws(() => h2({ maxStream: 1 }), /Did you mean "maxStreams"/);
});
