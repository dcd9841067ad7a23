import assert from "node:assert/strict";
import { createStreams } from "@netrole/ss";
import { ws } from "@netrole/ss/ws";
import { Peer } from "../../../tests/support/peer.ts";
import { der, policyOf, testStreams, text } from "../../../tests/support/ss_client.ts";
import { Authority } from "../../../tests/support/certificates.ts";

const RAW = { protocol: "raw" };

testStreams("retries follow the backoff table, and its last wait repeats", async (t) => {
  const streams = await t.streams({ a: { ...RAW, nailed_up: true, retry: "steady" } });
  const { stream, timeline, details } = t.watch(streams, "a");
  await t.network.advance(60_000);
  const tries = [0, 1000, 3000, 8000, 13000].flatMap((
    at,
  ) => [`${at} CONNECTING`, `${at} UNREACHABLE`]);
  assert.deepEqual(timeline, ["0 CREATING", ...tries, "13000 ALL_RETRIES_FAILED"]);
  assert.equal(details.ALL_RETRIES_FAILED.error.code, "refused");
  await assert.rejects(stream.read(), { code: "retries_failed" });
  timeline.length = 0;
  stream.connect();
  await t.network.advance(1000);
  assert.deepEqual(timeline.filter((it) => it.endsWith("ING")), [
    "60000 CONNECTING",
    "61000 CONNECTING",
  ]);
});

testStreams("jitter only adds to a wait, by no more than its percentage", async (t) => {
  const retry = [{ spread: { backoff: [1000], conceal: 50, jitterpc: 20 } }];
  const streams = await t.streams({ a: { ...RAW, nailed_up: true, retry: "spread" } }, { retry });
  const { timeline } = t.watch(streams, "a");
  await t.network.advance(61_000);
  const times = timeline.filter((it) => it.endsWith("CONNECTING")).map((it) => parseInt(it));
  const waits = times.slice(1).map((at, index) => at - times[index]);
  assert.equal(waits.length, 50);
  assert.ok(waits.every((wait) => wait >= 1000 && wait <= 1200) && new Set(waits).size > 10);
});

testStreams("with no retry scheme one failure is the last, unless it is nailed up", async (t) => {
  const streams = await t.streams({ a: RAW, b: { ...RAW, nailed_up: true } });
  const [a, b] = [t.watch(streams, "a"), t.watch(streams, "b")];
  await t.network.advance(10);
  assert.deepEqual(a.states, ["CREATING"]);
  a.stream.send("lost");
  await assert.rejects(a.stream.close(), { code: "retries_failed" });
  assert.deepEqual(a.states.slice(1), [
    "CONNECTING",
    "UNREACHABLE",
    "ALL_RETRIES_FAILED",
    "DESTROYING",
  ]);
  await t.network.advance(600_000);
  assert.equal(b.stream.state, "UNREACHABLE");
});

testStreams(
  "a success starts the table again, and only an opportunistic stream rests",
  async (t) => {
    const streams = await t.streams({
      eager: { ...RAW, retry: "steady" },
      lazy: { ...RAW, retry: "steady", opportunistic: true },
    });
    const [eager, lazy] = [t.watch(streams, "eager"), t.watch(streams, "lazy")];
    eager.stream.connect();
    lazy.stream.send("waited");
    await t.network.advance(2000);
    const { peers } = await Peer.listen({ context: t.context, port: 80 });
    await t.network.advance(2000);
    assert.deepEqual(peers.map((peer) => peer.text).sort(), ["", "waited"]);
    for (const peer of peers) peer.wsi.close();
    await t.network.advance(10_000);
    assert.deepEqual(eager.timeline.slice(-3), [
      "4000 DISCONNECTED",
      "5000 CONNECTING",
      "5000 CONNECTED",
    ]);
    assert.equal(lazy.timeline.at(-1), "4000 DISCONNECTED");
    assert.equal(await lazy.stream.read(), undefined);
    lazy.stream.send("again");
    await t.network.idle();
    assert.equal(peers.at(-1).text, "again");
  },
);

testStreams("disconnect drops the connection, and a nailed-up stream makes another", async (t) => {
  await Peer.listen({ context: t.context, port: 80 });
  const streams = await t.streams({ a: RAW, b: { ...RAW, nailed_up: true, retry: "steady" } });
  const [a, b] = [t.watch(streams, "a"), t.watch(streams, "b")];
  a.stream.connect();
  await t.network.idle();
  a.stream.disconnect();
  b.stream.disconnect();
  await t.network.advance(9000);
  assert.deepEqual(a.timeline.slice(3), ["0 DISCONNECTED"]);
  assert.deepEqual(b.timeline.slice(3), ["0 DISCONNECTED", "1000 CONNECTING", "1000 CONNECTED"]);
});

testStreams("a timeout comes from the policy or the call, and can be cancelled", async (t) => {
  const streams = await t.streams({ a: { ...RAW, timeout_ms: 2000 } });
  const { stream, timeline } = t.watch(streams, "a");
  stream.startTimeout();
  await t.network.advance(3000);
  stream.startTimeout(500);
  await t.network.advance(1000);
  stream.startTimeout(500);
  stream.cancelTimeout();
  await t.network.advance(1000);
  assert.deepEqual(timeline, ["0 CREATING", "2000 TIMEOUT", "3500 TIMEOUT"]);
  await Peer.listen({ context: t.context, port: 80 });
  const late = assert.rejects(streams.request("a", { body: "?" }), { code: "timeout" });
  await t.network.advance(2000);
  await late;
});

testStreams("a stream may be destroyed from inside any of its callbacks", async (t) => {
  await t.http(({ target }) => new Response("body", { status: target === "/no" ? 404 : 200 }));
  const post = { http_method: "POST", perf: true, http_resp_map: [{ 404: 1404 }] };
  const streams = await t.streams({
    ok: post,
    no: { ...post, http_url: "no" },
    gone: { port: 81 },
  });
  const moments = [
    ...["CREATING", "CONNECTING", "CONNECTED", "writable", "perf", "data"].map((it) => ["ok", it]),
    ...[["ok", "QOS_ACK_REMOTE"], ["ok", "DISCONNECTED"], ["no", "QOS_NACK_REMOTE"], ["no", 1404]],
    ...[["gone", "UNREACHABLE"], ["gone", "ALL_RETRIES_FAILED"]],
  ];
  for (const [type, moment] of moments) {
    const calls = [];
    const note = (name) => calls.push(name) && name === moment && stream.destroy();
    const stream = streams.create(type, {
      state: (_, state) => note(state),
      data: () => note("data"),
      perf: () => note("perf"),
      writable: () => (note("writable"), stream.send("x")),
    });
    stream.requestSend();
    assert.equal(await stream.closed, undefined);
    await t.network.advance(10);
    const after = calls.slice(calls.indexOf(moment) + 1).filter((it) => it !== "DISCONNECTED");
    assert.deepEqual(after, ["DESTROYING"], `${moment}`);
  }
});

testStreams("a handler that throws ends its own stream, and is reported", async (t) => {
  await t.http(() => new Response("body"));
  const streams = await t.streams({ a: {} });
  const stream = streams.create("a", { data: () => Promise.reject(new Error("mine")) });
  stream.connect();
  assert.equal((await stream.closed).message, "mine");
  assert.equal(t.errors.pop().message, "mine");
  assert.equal((await streams.request("a")).text(), "body");
});

testStreams("an unread stream stops its peer, and a stuck peer stops the sender", async (t) => {
  const { accept } = await Peer.listen({ context: t.context, port: 80 });
  const stream = (await t.streams({ a: { ...RAW, nailed_up: true } })).create("a");
  const peer = await accept();
  peer.send(new Uint8Array(4 << 20));
  await t.network.idle();
  assert.ok(peer.wsi.buffered > 3 << 20);
  let size = 0;
  for await (const { bytes } of stream) if ((size += bytes.length) === 4 << 20) break;

  peer.wsi.pause();
  let sent = 1;
  for (; stream.send(new Uint8Array(4096)) === "ok"; sent++) await t.network.idle();
  assert.ok(sent * 4096 < 1 << 20);
  peer.wsi.resume();
  await stream.ready;
  await t.network.idle();
  assert.equal(peer.bytes.length, sent * 4096);
});

testStreams("send refuses once too much waits", async (t) => {
  const streams = await t.streams({ a: { ...RAW, retry: "forever" } });
  const stream = streams.create("a", { highWatermark: 1500, maxBuffered: 2500 });
  const results = Array.from({ length: 4 }, () => stream.send(new Uint8Array(1000)));
  assert.deepEqual(results, ["ok", "congested", "congested", "refused"]);
  assert.equal(stream.bufferedAmount, 3000);
  const closing = assert.rejects(stream.close({ timeout: 500 }), { code: "timeout" });
  await t.network.advance(500);
  await closing;
});

testStreams("a signal cuts a close short, which rejects only if something is lost", async (t) => {
  const streams = await t.streams({ a: { ...RAW, retry: "forever" } });
  await streams.create("a").close({ signal: AbortSignal.abort() });
  streams.create("a").send("unsent");
  const impatient = new AbortController();
  const closing = assert.rejects(streams.close({ signal: impatient.signal }), /Enough/);
  impatient.abort(new Error("Enough"));
  await closing;
});

testStreams("an endpoint that starts with a plus is a Unix socket", async (t) => {
  const requests = await t.http(() => new Response("local"), { port: undefined, path: "/run/a" });
  const streams = await t.streams({ a: { endpoint: "+/run/${n}", metadata: [{ n: "" }] } });
  assert.equal((await streams.request("a", { metadata: { n: "a" } })).text(), "local");
  assert.equal(requests[0].headers.host, "localhost");
});

testStreams("a trust store decides who is believed, and a blob who calls", async (t) => {
  const [ours, theirs] = [new Authority("Ours"), new Authority("Theirs")];
  await t.http(() => new Response("in"), { port: 443, tls: { ...ours.issue(), ca: ours.cert } });
  const tls = { port: 443, tls: true, tls_trust_store: "ours", client_cert: 1 };
  const streams = await t.streams({ a: tls, b: { ...tls, tls_trust_store: "theirs" } }, {
    certs: [{ ours: der(ours.cert), theirs: der(theirs.cert) }],
    trust_stores: [{ name: "ours", stack: ["theirs", "ours"] }, {
      name: "theirs",
      stack: ["theirs"],
    }],
  });
  await assert.rejects(streams.request("a"), /"client_cert" and "client_key" in slot 1/);
  const { cert, key } = ours.issue();
  streams.blobs.set("client_cert", cert, 1);
  streams.blobs.set("client_key", key, 1);
  assert.equal((await streams.request("a")).text(), "in");
  await assert.rejects(streams.request("b"), /certificate/);
});

testStreams("perf gives the figures apart from the payloads", async (t) => {
  await t.http(() => new Response("body"));
  const streams = await t.streams({ a: { endpoint: "box.test", perf: true } });
  let figures;
  const stream = streams.create("a", { perf: (_, perf) => figures = perf });
  assert.equal(text(await stream.read()), "body");
  assert.deepEqual(figures, {
    ...{ peer: "127.0.0.1", dns: ["127.0.0.1"], prot_specific: { protocol: "http", resp: 200 } },
    ...{ dns_us: 0, sockconn_us: 0, tls_us: 0, txn_resp_us: 0 },
  });
}, { hosts: { "box.test": ["127.0.0.1"] } });

testStreams("a mark that the driver cannot make is warned of by name, once", async (t) => {
  await t.http(() => new Response());
  const streams = await t.streams({ a: { attr_low_cost: true, attr_priority: 2 } });
  await streams.request("a");
  await streams.request("a");
  assert.deepEqual(t.logs.map((line) => /"(attr_\w+)"/.exec(line)[1]), [
    "attr_low_cost",
    "attr_priority",
  ]);
});

testStreams("a wrong name says what is near, and a missing binding what to import", async (t) => {
  const policy = policyOf({ weather: { protocol: "ws", metadata: [{ city: "" }] }, page: {} });
  const streams = await createStreams({ context: t.context, policy, protocols: [ws] });
  assert.throws(() => streams.create("wether"), /Did you mean "weather"/);
  assert.throws(() => streams.create("weather", { metadata: { cty: "" } }), /Did you mean "city"/);
  assert.throws(() => streams.create("page"), /@netrole\/ss\/h1/);
  assert.throws(() => streams.blobs.set("auht", ""), /Did you mean "auth"/);
  await assert.rejects(createStreams({ policy: { s: [] } }), /parsePolicy/);
});

testStreams("fetch_policy replaces the policy, unless what it downloads is bad", async (t) => {
  const next = policyOf({ fetch_policy: {}, page: { http_url: "new" } }).document;
  const answers = [
    "<html>",
    '{"s": []}',
    '{"s": [{"page": {"retry": "none"}}]}',
    JSON.stringify(next),
  ];
  await t.http(({ target }) => new Response(target === "/" ? answers.shift() : target));
  const streams = await t.streams({ fetch_policy: {}, page: { http_url: "old" } });
  assert.match(t.logs[0], /stays as it was/);
  await assert.rejects(streams.fetchPolicy(), /no stream types/);
  await assert.rejects(streams.fetchPolicy(), /no retry scheme "none"/);
  const stream = streams.create("page");
  assert.equal(text(await stream.read()), "/old");
  await streams.fetchPolicy();
  stream.connect();
  assert.equal(text(await stream.read()), "/new");
});
