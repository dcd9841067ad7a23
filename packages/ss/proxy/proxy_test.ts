import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { MemoryNetwork } from "@netrole/core/memory";
import { ALL_DRIVERS, testOn, until, within } from "../../../tests/support/drivers.ts";
import { Peer } from "../../../tests/support/peer.ts";
import { hex, origins, proxied, text } from "../../../tests/support/ss_proxy.ts";
import { serve } from "../server/mod.ts";
import { decodeSystemMessage, encodeSystemMessage, MessageClass } from "../system/mod.ts";
import { connectProxy } from "./client.ts";
import { frame, helloFrame, ToProxy } from "./frames.ts";
import { serveProxy } from "./mod.ts";

/** Runs `fn` on a proxy in memory. */
function inMemory(name, fn, extra = {}, options = {}) {
  Deno.test(name, async () => {
    const errors = [];
    const onError = (error) => errors.push(error);
    await using network = new MemoryNetwork({ onError, logLevel: "error", ...options });
    const { context } = network;
    await within(10_000, fn({ ...await proxied(context, extra), network, context }));
    assert.deepEqual(errors, []);
  });
}

function record(streams, type, options) {
  const states = [];
  const stream = streams.create(type, { ...options, state: (_, state) => void states.push(state) });
  return { stream, states };
}

testOn(ALL_DRIVERS, "metadata and payloads cross the proxy both ways", async ({ context }) => {
  const { client, requests } = await proxied(context);
  const reply = await client.request("minpost", {
    metadata: { uptag: "é" },
    body: "x".repeat(1e6),
  });
  assert.deepEqual([reply.text(), reply.metadata.srv], ["got 1000000", "origin"]);
  assert.equal(requests[0].length, "1000000");
  assert(requests[0].tag);
});

inMemory(
  "a proxied stream reports what a direct one does",
  async ({ client, streams, network }) => {
    const scripts = {
      mintest: (stream) => stream.connect(),
      missing: (stream) => stream.connect(),
      minpost: (stream) => ["a", "bb", "ccc"].forEach((body) => stream.send(body)),
      hang: (stream) => (stream.startTimeout(), stream.connect()),
      echo: async (stream) => (stream.send("hi"), await network.idle(), stream.disconnect()),
      tcp: (stream) => stream.send("hi"),
    };
    for (const [type, script] of Object.entries(scripts)) {
      const [direct, remote] = [[], []];
      for (const [source, seen] of [[streams, direct], [client, remote]]) {
        const stream = source.create(type, {
          message: (_, bytes) => void seen.push(text(bytes)),
          state: (_, state, { error, status, duplex }) => {
            seen.push([state, error?.code, status, duplex]);
          },
        });
        await script(stream);
        await network.advance(5000);
        seen.push(stream.payloadFormat);
        await stream.close();
      }
      assert.deepEqual(remote, direct);
      assert(direct.length > 4);
    }
  },
  { tcp: { port: 9 } },
  { chunkSize: 7 },
);

inMemory(
  "metadata set in CREATING is in time for a stream that is nailed up",
  async (setup) => {
    const state = (stream, state) => state === "CREATING" && stream.setMetadata("uptag", "early");
    await setup.client.create("nailed", { state }).until("QOS_ACK_REMOTE");
    assert.equal(setup.requests[0].tag, "early");
  },
  {},
  { chunkSize: 1 },
);

inMemory("each message of a stream keeps its own metadata and length", async (setup) => {
  const stream = setup.client.create("minpost");
  for (const tag of ["one", "two", "three"]) {
    stream.setMetadata("uptag", tag);
    stream.send(tag, { end: false, length: tag.length + 1 });
    stream.send("!");
  }
  assert.deepEqual((await Array.fromAsync(stream.messages())).map(text), [
    "got 4",
    "got 4",
    "got 6",
  ]);
  const seen = setup.requests.map(({ tag, length }) => [tag, length]);
  assert.deepEqual(seen, [["one", "4"], ["two", "4"], ["three", "6"]]);
});

inMemory("a sender that is pulled gives its length, again and again", async (setup) => {
  const writable = (stream) => (stream.send("ab", { end: false, length: 3 }), stream.send("c"));
  const stream = setup.client.create("minpost", { writable });
  for (let i = 0; i < 3; i++) {
    stream.requestSend(3);
    assert.equal(text(await stream.read()), "got 3");
    await setup.network.idle();
  }
  assert.deepEqual(setup.requests.map(({ length }) => length), ["3", "3", "3"]);
});

inMemory("a rideshare takes one message for each of its stream types", async (setup) => {
  const request = (streams) => streams.request("minpost", { body: ["one", "x".repeat(50_000)] });
  const [direct, remote] = [await request(setup.streams), await request(setup.client)];
  assert.match(direct.text(), /^got 50\d{3}$/);
  assert.equal(remote.text(), direct.text());
}, {
  minpost: { rideshare: "missing", http_multipart_name: "first" },
  missing: { http_method: "POST", http_multipart_name: "second" },
});

inMemory("a mistake is refused with the error that a direct stream throws", async ({ client }) => {
  const refused = (type, metadata, code, message) =>
    assert.rejects(client.request(type, { metadata }), { name: "StreamError", code, message });
  await refused("mintets", {}, "unknown_stream_type", /Did you mean "mintest"/);
  await refused("mintest", { uptga: "" }, "unknown_metadata", /Did you mean "uptag"/);
  await refused("mintest", { uptag: "a\r\nX: y" }, "invalid_metadata", /uptag/);
  await refused("mintest", { uptag: "a".repeat(70_000) }, "invalid_metadata", /65534 bytes/);
  await assert.rejects(client.request("missing"), { code: "refused", status: 404 });
  const queued = client.create("minpost");
  queued.send("first");
  queued.setMetadata("uptga", "");
  assert.equal((await queued.closed).code, "unknown_metadata");
  const stream = client.create("mintest");
  await stream.until("CREATING");
  assert.throws(() => stream.setMetadata("x-own:", "1"), /cannot be named through a proxy/);
});

inMemory("the streams that fetch the policy or a token are not offered", async (setup) => {
  for (const type of ["fetch_policy", "token"]) {
    await assert.rejects(setup.client.request(type), /does not offer/);
  }
  assert.deepEqual(setup.requests, []);
});

inMemory(
  "a client that does not read stops the peer, and loses nothing",
  async (setup) => {
    const { client, tcp, network } = setup;
    const stream = client.create("tcp", { highWatermark: 1000 });
    stream.connect();
    const peer = await tcp.accept();
    const sent = Buffer.alloc(4_000_000, "0123456789a");
    peer.wsi.limits = { ...peer.wsi.limits, sendTimeout: Infinity };
    peer.send(sent);
    peer.wsi.close();
    await network.advance(600_000);
    assert(sent.length - peer.wsi.buffered < 16_384, `${sent.length - peer.wsi.buffered} left`);
    assert(Buffer.concat(await Array.fromAsync(stream.readable)).equals(sent));
  },
  { tcp: { proxy_buflen: 4096 } },
  { capacity: 1024 },
);

inMemory(
  "a peer that does not read stops the client, and loses nothing",
  async (setup) => {
    const { client, tcp, network } = setup;
    const stream = client.create("tcp");
    const sent = Buffer.alloc(4_000_000, "0123456789a");
    stream.connect();
    const peer = await tcp.accept();
    peer.wsi.pause();
    for (let at = 0; at < sent.length; at += 1000) stream.send(sent.subarray(at, at + 1000));
    await network.advance(30_000);
    assert(stream.bufferedAmount > 3_500_000);
    peer.wsi.resume();
    await stream.close();
    await until(() => peer.ended);
    assert(peer.bytes.equals(sent));
  },
  {},
  { capacity: 1024 },
);

inMemory("a stream made before the proxy starts waits for it", async (setup) => {
  const { client, proxy, address, streams, network } = setup;
  await proxy.close();
  const { stream, states } = record(client, "echo");
  stream.send("early");
  await network.advance(3000);
  assert(states.length > 3 && states.every((state) => state === "UPSTREAM_LINK_RETRY"));
  await serveProxy({ streams, address });
  await network.advance(1500);
  assert.equal(text(await stream.read()), "early");
});

inMemory("streams survive a restart of the proxy, with their metadata", async (setup) => {
  const { client, proxy, address, streams, network, requests } = setup;
  const { stream: socket, states } = record(client, "echo");
  const idle = client.create("mintest", { metadata: { uptag: "kept" } });
  const upload = client.create("minpost", { metadata: { uptag: "once" } });
  upload.send("a", { end: false });
  const cut = assert.rejects(upload.read(), { code: "proxy_lost" });
  socket.send("half", { end: false });
  await network.idle();
  await proxy.close({ signal: AbortSignal.abort() });
  await network.idle();
  await serveProxy({ streams, address });
  socket.send("of a message");
  socket.send("whole");
  await network.advance(200);
  assert.equal(text(await socket.read()), "whole");
  const again = ["DISCONNECTED", "UPSTREAM_LINK_RETRY", "CONNECTING", "CONNECTED"];
  assert.deepEqual(states, ["CREATING", "CONNECTING", "CONNECTED", ...again]);
  await cut;
  await idle.read();
  assert.deepEqual(requests.map(({ tag }) => tag), ["once", "kept"]);
});

inMemory(
  "a proxy that is closing lets a transaction finish",
  async ({ client, proxy, network }) => {
    const stream = client.create("minpost");
    stream.send("a", { end: false });
    await network.idle();
    const closed = proxy.close();
    await network.idle();
    stream.send("b");
    assert.equal(text(await stream.read()), "got 2");
    await closed;
  },
);

inMemory("with a limit on retries, a missing proxy is an error", async ({ context, network }) => {
  const client = connectProxy({ context, address: "127.0.0.1:9", retry: { conceal: 2 } });
  const failed = assert.rejects(client.request("mintest"), { code: "refused", message: /:9/ });
  await network.advance(1000);
  await failed;
});

inMemory("a stream may be destroyed in any state, and its onward one goes too", async (setup) => {
  for (const last of ["CREATING", "CONNECTING", "CONNECTED"]) {
    const state = (stream, state) => state === last && stream.destroy();
    const stream = setup.client.create("tcp", { state });
    stream.connect();
    assert.equal(await stream.closed, undefined);
    await setup.network.idle();
  }
  assert(setup.tcp.peers.length > 0 && setup.tcp.peers.every((peer) => peer.ended || peer.reason));
});

inMemory("system messages cross the proxy both ways, by class", async ({ client, streams }) => {
  const classes = MessageClass.user;
  const [near, far] = [streams, client].map((source) => source.create("_lws_smd", { classes }));
  await far.until("CONNECTED");
  near.send(encodeSystemMessage(MessageClass.interaction, "unwanted"));
  near.send(encodeSystemMessage(classes, "out"));
  far.send(encodeSystemMessage(classes, "in"));
  assert.equal(decodeSystemMessage(await far.read()).text(), "out");
  assert.equal(decodeSystemMessage(await near.read()).text(), "in");
});

inMemory("a stream past maxStreams waits for a place", async ({ context, streams, network }) => {
  const stop = new AbortController();
  const options = { streams, address: "127.0.0.1:0", maxStreams: 1, signal: stop.signal };
  const { address, finished } = await serveProxy(options);
  const client = connectProxy({ context, address });
  const first = client.create("echo");
  await first.until("CREATING");
  const second = client.create("echo");
  await second.until("UPSTREAM_LINK_RETRY");
  first.destroy();
  await Promise.all([second.until("CREATING"), network.advance(1000)]);
  stop.abort();
  await finished;
});

inMemory(
  "client_buflen decides how much a link takes from a sender",
  async (setup) => {
    const stream = setup.client.create("tcp");
    stream.connect();
    await stream.until("CONNECTED");
    for (let i = 0; i < 100; i++) stream.send(Buffer.alloc(1000));
    assert(stream.bufferedAmount >= 95_000);
  },
  { tcp: { client_buflen: 2000 } },
  { capacity: 1024 },
);

inMemory("a timeout that the caller gave runs while the proxy is away", async (setup) => {
  await setup.proxy.close();
  const stream = setup.client.create("mintest");
  stream.startTimeout(500);
  await Promise.all([stream.until("TIMEOUT"), setup.network.advance(500)]);
});

inMemory("a connection's figures cross the proxy", async ({ client }) => {
  let figures;
  await client.create("mintest", { perf: (_, perf) => figures = perf }).read();
  await until(() => figures);
  assert.equal(figures.peer, "127.0.0.1");
}, { mintest: { perf: true } });

inMemory("a client that says nothing is cut off after 10 s", async ({ context, port, network }) => {
  const peer = await Peer.dial({ context, port });
  await network.advance(10_200);
  assert(peer.reason);
});

inMemory("any frames from a client harm its own link at most", async (setup) => {
  const { context, port, network, client } = setup;
  const body = fc.oneof(
    fc.uint8Array({ maxLength: 24, size: "max" }),
    fc.constantFrom(hex("00000002"), hex("00000003" + "00".repeat(14)), Buffer.from("\x05uptagx")),
    fc.constantFrom("ready", "write", "disconnect").map((note) =>
      Buffer.from(`{"note":"${note}"}`)
    ),
  );
  const frames = fc.array(fc.tuple(fc.constantFrom(...Object.values(ToProxy)), body));
  const type = fc.constantFrom("minpost", "echo", "nailed", "_lws_smd", "none");
  const property = fc.asyncProperty(
    type,
    fc.boolean(),
    frames,
    async (streamType, extended, all) => {
      const peer = await Peer.dial({ context, port });
      peer.send(helloFrame({ streamType, pid: 1, credit: 0, extended }));
      for (const each of all) peer.send(frame(...each)), await network.idle();
      peer.wsi.abort();
    },
  );
  await fc.assert(property, { seed: 7, numRuns: 200 });
  assert.equal((await client.request("mintest")).text(), "hello");
});

testOn(
  ["portable", "linux"],
  "streams share one byte stream, in both directions",
  async (setup) => {
    const { context } = setup;
    const { streams } = await origins(context);
    const [up, down] = [new TransformStream(), new TransformStream()];
    const proxy = await serveProxy({
      streams,
      line: { readable: up.readable, writable: down.writable },
    });
    const client = connectProxy({
      context,
      line: { readable: down.readable, writable: up.writable },
    });
    const socket = client.create("echo");
    const long = Buffer.alloc(500_000, "0123456789a");
    socket.send(long);
    const replies = await Promise.all(
      [1, 2, 3].map(() => client.request("minpost", { body: long })),
    );
    assert.deepEqual(replies.map((reply) => reply.text()), Array(3).fill("got 500000"));
    assert(long.equals(await socket.read()));
    await client.close();
    await proxy.close();
  },
);

Deno.test("an option that cannot apply is refused by name", async () => {
  await using network = new MemoryNetwork();
  const { context } = network;
  const { streams, client } = await proxied(context);
  for (const address of ["8080", ":8080", "host:", "host:99999", "tcp://host:1", "::1:80", ""]) {
    assert.throws(() => connectProxy({ context, address }), /is not an address/);
  }
  assert.throws(() => connectProxy({ context, line: 3, tls: true }), /"tls" does not apply/);
  assert.throws(() => connectProxy({ context, pingInterval: 1 }), /"pingInterval" does not/);
  await assert.rejects(serveProxy({ streams, line: 3, users: [1] }), /"users" does not apply/);
  await assert.rejects(serveProxy({ streams: client }), /createStreams/);
});

inMemory("close awaits the answer, and reports a refusal, as a direct stream's does", async (t) => {
  for (const streams of [t.streams, t.client]) {
    const closeAfterSend = (type) => {
      const stream = streams.create(type);
      stream.send("x");
      return stream.close();
    };
    await closeAfterSend("minpost");
    await assert.rejects(closeAfterSend("missing"), { code: "refused", status: 404 });
    let closed;
    const told = streams.create("missing", { data: (stream) => void (closed ??= stream.close()) });
    told.send("x");
    await told.closed;
    await closed;
    const late = assert.rejects(closeAfterSend("hang"), { code: "timeout" });
    await t.network.advance(10_000);
    await late;
  }
}, { missing: { http_method: "POST" }, hang: { http_method: "POST" } });

inMemory("close is not held up by a reply that is unread, nor by a lost proxy", async (t) => {
  const unread = t.client.create("minpost", { highWatermark: 1 });
  unread.send("x");
  await t.network.idle();
  await unread.close();
  const stream = t.client.create("hang");
  stream.send("x");
  const cut = assert.rejects(stream.close(), { code: "proxy_lost" });
  await t.network.idle();
  await t.proxy.close({ signal: AbortSignal.abort() });
  await cut;
}, { hang: { http_method: "POST" } });

inMemory("a sink in the proxy's process serves a client, with metadata both ways", async (t) => {
  await serve(t.streams.policy, "mintest", {
    context: t.context,
    message(stream, bytes) {
      stream.setMetadata("srv", `re: ${stream.getMetadata("uptag")}`);
      stream.send(bytes);
    },
  });
  const body = "0123456789a".repeat(20_000);
  const reply = await t.client.request("mintest", { body, metadata: { uptag: "x" } });
  assert.deepEqual([reply.text() === body, reply.metadata.srv], [true, "re: x"]);
}, { mintest: { local_sink: true, protocol: "raw" } });

inMemory("payloads that are kept stay as they were, and show no other stream's", async (t) => {
  const kept = [[], []];
  const streams = kept.map((all) =>
    t.client.create("echo", { message: (_, bytes) => void all.push(bytes) })
  );
  const sent = ["a", "b"].map((mark) => Array.from({ length: 300 }, (_, i) => mark.repeat(i * 17)));
  for (let i = 0; i < 300; i++) streams.forEach((stream, at) => stream.send(sent[at][i]));
  await t.network.idle();
  assert.deepEqual(kept.map((all) => all.map(text)), sent);
  assert(kept[0].every(({ buffer }) => !Buffer.from(buffer).includes("b")));
});

/** What a peer gets rid of while the client is paused, and how much more once that reads 6 KB. */
async function progress(keys) {
  await using network = new MemoryNetwork({ capacity: 500 });
  const { client, tcp } = await proxied(network.context, { tcp: keys });
  let allowance = 0;
  const data = (stream, bytes) => (allowance -= bytes.length) <= 0 && stream.pause();
  const stream = client.create("tcp", { data });
  stream.connect();
  const peer = await tcp.accept();
  await network.idle();
  peer.send(Buffer.alloc(100_000));
  await network.idle();
  const held = 100_000 - peer.wsi.buffered;
  allowance = 6000;
  stream.resume();
  await network.idle();
  stream.destroy();
  return [held, 100_000 - peer.wsi.buffered - held];
}

Deno.test("the proxy stops its peer at rxflow_on_above, until rxflow_off_below", async () => {
  const between = (low) =>
    progress({ proxy_buflen_rxflow_on_above: 16_000, proxy_buflen_rxflow_off_below: low });
  const [[held, more], [, early]] = [await between(2000), await between(14_000)];
  assert(held > 16_000 && held < 20_000, `${held}`);
  assert.equal(more, 0);
  assert(early > 3000, `${early}`);
});

Deno.test("a client's sends wait above rxflow_on_above, until rxflow_off_below", async () => {
  const batches = async (low) => {
    await using network = new MemoryNetwork({ capacity: 500 });
    const tcp = { client_buflen_rxflow_on_above: 16_000, client_buflen_rxflow_off_below: low };
    const { client } = await proxied(network.context, { tcp });
    const sizes = [];
    const stream = client.create("tcp", {
      writable() {
        let size = 0;
        for (; stream.bufferedAmount === 0; size += 100) stream.send(Buffer.alloc(100));
        if (sizes.push(size) < 2) stream.requestSend();
      },
    });
    stream.requestSend();
    await network.idle();
    return sizes;
  };
  const [[first, late], [, early]] = [await batches(2000), await batches(14_000)];
  assert(first > 12_000 && first < 17_000, `${first}`);
  assert(late > 10_000 && early < 4000, `${late} ${early}`);
});
