// The bytes here passed between Netrole and libwebsockets (commit 1e967537) built with its proxy API.

import assert from "node:assert/strict";
import { MemoryNetwork } from "@netrole/core/memory";
import { dial } from "@netrole/net";
import { Peer } from "../../../tests/support/peer.ts";
import { testStreams } from "../../../tests/support/ss_client.ts";
import { hex, proxied, text } from "../../../tests/support/ss_proxy.ts";
import { END, START, WHOLE } from "../backend.ts";
import { decodeSystemMessage } from "../system/mod.ts";
import { connectProxy } from "./client.ts";
import { Flag, frame, helloFrame, numberFrame, readFrames, ToClient, ToProxy } from "./frames.ts";
import { Line } from "./line.ts";
import { serveProxy } from "./mod.ts";
import { movesTo, statesForC } from "./wire_states.ts";

/** Runs `fn` with bytes arriving whole, and one at a time. */
function replay(name, fn) {
  Deno.test(name, async () => {
    for (const chunkSize of [65_536, 1]) {
      await using network = new MemoryNetwork({ chunkSize, logLevel: "error" });
      /** Sends `bytes`, and checks all that comes back. */
      const exchange = async (peer, bytes, answer, wait = 0) => {
        peer.send(hex(bytes));
        await network.advance(wait);
        assert.equal(peer.take().toString("hex"), hex(answer).toString("hex"));
      };
      await fn({ network, context: network.context, exchange });
    }
  });
}

async function asProxy(context, start) {
  const host = await Peer.listen({ context });
  const started = start(connectProxy({ context, address: `127.0.0.1:${host.port}` }));
  const peer = await host.accept();
  // The process id differs from run to run.
  assert.match((await peer.read(8)).toString("hex"), /^aa00..0180/);
  return { peer, started };
}

const MINTEST_MADE = "56000d 00 00000000 2c6d696e74657374  570005 01 00000000";
const UNTIMED = "00000000 0000000000000000";
const RESPONSE_METADATA = `59001e 05 6374797065 746578742f706c61696e3b636861727365743d5554462d38
  59000a 03 737276 6f726967696e`;

replay(
  "a C client that sets its metadata on CONNECTING is in time",
  async ({ context, exchange }) => {
    const { port, requests } = await proxied(context);
    const peer = await Peer.dial({ context, port });
    await exchange(peer, "aa0010 01 000063c2 1dcd6500 6d696e74657374", MINTEST_MADE);
    await exchange(peer, "ab0000", "570005 06 00000000");
    await exchange(
      peer,
      "b00004 00000bb8  ae000d 05 6374797065 6d796374797065  ae0010 05 7570746167 6d797570746167313233",
      `${RESPONSE_METADATA}  570005 05 00000000  550015 00000003 ${UNTIMED} 68656c6c6f
     570005 0a 00000000  570005 02 00000000`,
      50,
    );
    assert.equal(requests[0].tag, "myuptag123");
  },
);

replay("a C client's length hint becomes the Content-Length", async ({ context, exchange }) => {
  const { port, requests } = await proxied(context);
  const peer = await Peer.dial({ context, port });
  const made = "56000d 00 00000000 2c6d696e706f7374  570005 01 00000000";
  await exchange(peer, "aa0010 01 000063c8 1dcd6500 6d696e706f7374", made);
  const ctype = "6d756c7469706172742f666f726d2d646174613b626f756e646172793d22626f756e6461727922";
  const connected = "570005 06 00000000  570005 05 00000000";
  await exchange(peer, `ae002d 05 6374797065 ${ctype}  b10004 0000163e  ab0000`, connected);
  // The headers and sizes are the example's, and the form is left out.
  await exchange(peer, `ad0fed 00000001 000011a7 00000002c529d6dc ${"2d".repeat(4061)}`, "");
  await exchange(
    peer,
    `ad0671 00000002 ${UNTIMED} ${"2d".repeat(1633)}`,
    `${RESPONSE_METADATA}  550018 00000003 ${UNTIMED} 676f742035363934
     570005 0a 00000000  570005 02 00000000`,
  );
  assert.equal(requests[0].length, "5694");
});

replay(
  "a C client's system message reaches the proxy, and itself",
  async ({ context, network }) => {
    const { port, streams } = await proxied(context);
    const listener = streams.create("_lws_smd", { classes: 4 });
    const peer = await Peer.dial({ context, port });
    peer.send(hex("aa0011 01 0000651e 0000000e 5f6c77735f736d64"));
    await network.idle();
    peer.send(hex(`ad0039 00000003 00000018 00000002c5828b40 0000000000000004 0000000000000000
    7b22636c617373223a224e4554574f524b222c2278223a307d`));
    assert.deepEqual(decodeSystemMessage(await listener.read()).json(), { class: "NETWORK", x: 0 });
    await network.idle();
    assert(peer.bytes.includes('{"class":"NETWORK","x":0}'));
  },
);

replay("a C client hears of an unknown type as its own proxy says it", async (setup) => {
  const peer = await Peer.dial({
    context: setup.context,
    port: (await proxied(setup.context)).port,
  });
  await setup.exchange(peer, "aa000d 01 0000183e 1dcd6500 6e6f7065", "560005 01 00000000");
  assert(peer.ended);
});

replay("a GET goes through the C proxy, which is sent no note", async ({ context, exchange }) => {
  const request = (streams) => streams.request("mintest", { metadata: { uptag: "t1" } });
  const { peer, started } = await asProxy(context, request);
  await exchange(peer, "", "1dcd6500 6d696e74657374");
  await exchange(peer, MINTEST_MADE, "ae0008 05 7570746167 7431  b00004 00000000  ab0000");
  await exchange(
    peer,
    `570005 06 00000000  59000a 03 737276 6f726967696e  570005 05 00000000
     550015 00000001 00000000 00000002a07d72c6 68656c6c6f  550010 00000002 00000000 00000002a07d72d9
     570005 0a 00000000  570005 02 00000000`,
    "ac0000",
  );
  const reply = await started;
  assert.deepEqual([reply.text(), reply.metadata.srv], ["hello", "origin"]);
});

replay(
  "a message to the C proxy follows its length and CONNECTED",
  async ({ context, exchange }) => {
    const { peer, started: stream } = await asProxy(context, (streams) => streams.create("echo"));
    stream.send("hi");
    await exchange(peer, "", "1dcd6500 6563686f");
    await exchange(
      peer,
      "56000a 00 00000000 2c6563686f  570005 01 00000000",
      "b10004 00000002 ab0000",
    );
    const connected = "570005 08 00000000  570005 06 00000000  570005 05 00000000";
    await exchange(peer, connected, `ad0012 00000003 ${UNTIMED} 6869`);
    await exchange(peer, "550012 00000003 00000000 00000002a086af33 6869", "");
    assert.equal(text(await stream.read()), "hi");
  },
);

replay("the C proxy's failures become errors", async ({ context }) => {
  const retried = "570005 06 00000000  570005 03 00000000  570005 08 00000000";
  const answers = {
    unknown_stream_type: "560005 01 00000000",
    retries_failed: `56000a 00 00000000 2c64656164  570005 01 00000000 ${retried} ${retried}
      570005 06 00000000  570005 03 00000000  570005 09 00000000`,
  };
  for (const [code, answer] of Object.entries(answers)) {
    const fail = (streams) => assert.rejects(streams.request("dead"), { code });
    const { peer, started } = await asProxy(context, fail);
    peer.send(hex(answer));
    await started;
  }
});

replay("a proxy that hangs up on each new stream is not tried for ever", async (setup) => {
  const { context, network } = setup;
  const host = await Peer.listen({ context });
  const retry = { backoff: [10], conceal: 2 };
  const stream = connectProxy({ context, address: `127.0.0.1:${host.port}`, retry }).create("x");
  for (let i = 0; i < 3; i++) {
    const peer = await host.accept();
    peer.send(hex(MINTEST_MADE));
    peer.wsi.close();
    await network.advance(20);
  }
  assert.equal((await stream.closed).code, "proxy_lost");
});

replay("a C client brings a line up and opens its top channel", async (setup) => {
  const { context, network, exchange } = setup;
  const host = await Peer.listen({ context });
  const accepted = [];
  const line = new Line({}, (wsi) => accepted.push(wsi.become(Peer.role, new Peer()).data));
  await dial({ context, port: host.port }, Line.role, line);
  const peer = await host.accept();
  const stamp = "4e52000000000000";
  await exchange(peer, "f9 f6 00000002c5f686bc", `f9 f6 ${stamp}  f7 00000002c5f686bc ${stamp}`);
  const now = (context.date() * 1000).toString(16).padStart(16, "0");
  await exchange(peer, `f7 ${stamp} 00000002c5f6a961  f8 0006636bf001fae6`, `f8 ${now}`);
  await exchange(peer, "f0 ff", "f1 ff");
  const hello = "aa0010 01 000066dc 1dcd6500 62696e616e6365";
  peer.send(hex(`f5 ff 0013 ${hello}`));
  await network.idle();
  assert.deepEqual(accepted[0].bytes, hex(hello));
});

Deno.test("the short cuts of libwebsockets' states are filled in, and its repeats dropped", () => {
  assert.deepEqual(movesTo("UNREACHABLE", "CONNECTED"), ["CONNECTING", "CONNECTED"]);
  assert.deepEqual(movesTo("CONNECTING", "QOS_ACK_REMOTE"), ["CONNECTED", "QOS_ACK_REMOTE"]);
  assert.deepEqual(movesTo("CONNECTED", "CONNECTING"), ["DISCONNECTED", "CONNECTING"]);
  assert.deepEqual(movesTo("CONNECTING", "CONNECTING"), []);
});

Deno.test("after a timeout, a C client is led only by moves that its table has", () => {
  const giveUp = ["UNREACHABLE", "ALL_RETRIES_FAILED"];
  assert.deepEqual(statesForC("TIMEOUT", "ALL_RETRIES_FAILED"), giveUp);
  assert.deepEqual(statesForC("TIMEOUT", "AUTH_FAILED"), ["CONNECTING", "AUTH_FAILED"]);
  assert.deepEqual(statesForC("CONNECTED", "QOS_ACK_LOCAL"), []);
});

/** Joins a proxy of `types` as a C client of the type "a". `payloads` gives all that have come. */
async function asClient(t, types, credit) {
  const { address } = await serveProxy({ streams: await t.streams(types), address: "127.0.0.1:0" });
  const peer = await Peer.dial({ context: t.context, port: Number(address.split(":")[1]) });
  peer.send(helloFrame({ streamType: "a", pid: 1, credit, extended: false }));
  async function payloads() {
    await t.network.advance(100);
    const all = [];
    const payload = (bytes, flags, name) => all.push({ size: bytes.length, flags, name });
    readFrames(peer.bytes, ToClient, { payload, control() {} }, { reading: true });
    return all;
  }
  return { peer, payloads };
}

testStreams("a C client's own credit paces an HTTP/2 reply", async (t) => {
  const pieces = Array(100).fill(new Uint8Array(10_000));
  await t.http(() => new Response(ReadableStream.from(pieces)));
  const { peer, payloads } = await asClient(t, { a: { protocol: "h2" } }, 1024);
  const total = async () => (await payloads()).reduce((sum, { size }) => sum + size, 0);
  peer.send(frame(ToProxy.CONNECT));
  assert.equal(await total(), 1024);
  peer.send(numberFrame(ToProxy.CREDIT, 976));
  assert.equal(await total(), 2000);
  peer.send(numberFrame(ToProxy.CREDIT, 998_000));
  assert.equal(await total(), 1_000_000);
  assert.deepEqual(peer.bytes.subarray(-16), hex("570005 0a 00000000  570005 02 00000000"));
});

testStreams("a reply to a C client's rideshare names the last type of the ride", async (t) => {
  await t.http(() => new Response("done"));
  const part = { http_method: "POST", http_multipart_name: "part" };
  const { peer, payloads } = await asClient(t, { a: { ...part, rideshare: "b" }, b: part }, 0);
  peer.send(hex(`ad0011 00000003 ${UNTIMED} 78`.repeat(2)));
  assert.deepEqual((await payloads())[0], { size: 4, flags: WHOLE | Flag.RIDESHARE, name: "b" });
});

testStreams(
  "a C client gets no empty end, and a long message's flags on single bytes",
  async (t) => {
    const sizes = [[1_000_000], [5000, 5000], [10, 10], [10], [1201]];
    await t.http((_, n) =>
      new Response(ReadableStream.from(sizes[n - 1].map((n) => new Uint8Array(n))))
    );
    const { peer, payloads } = await asClient(t, { a: { opportunistic: true } }, 0);
    let before = 0;
    for (const pieces of sizes) {
      peer.send(frame(ToProxy.CONNECT));
      const frames = (await payloads()).slice(before);
      before += frames.length;
      const sum = (numbers) => numbers.reduce((a, b) => a + b);
      assert.equal(sum(frames.map(({ size }) => size)), sum(pieces));
      assert(frames.every(({ size }) => size > 0));
      assert(frames[0].flags & START && frames.at(-1).flags & END);
      assert(frames.slice(1, -1).every(({ flags }) => flags === 0));
      if (pieces[0] > 1200) assert.deepEqual([frames[0].size, frames.at(-1).size], [1, 1]);
    }
  },
);

testStreams("a C client gets all of a reply that stays open", async (t) => {
  const start = (controller) => controller.enqueue(new Uint8Array(10));
  await t.http(() => new Response(new ReadableStream({ start })));
  const { peer, payloads } = await asClient(t, { a: {} }, 0);
  peer.send(frame(ToProxy.CONNECT));
  assert.deepEqual(await payloads(), [{ size: 10, flags: START, name: undefined }]);
});

testStreams("after an empty end, a C client gets long messages byte by byte", async (t) => {
  let first;
  const start = (controller) => (first = controller).enqueue(new Uint8Array(10));
  const bodies = [new ReadableStream({ start }), new Uint8Array(5000), new Uint8Array(100)];
  await t.http((_, n) => new Response(bodies[n - 1]));
  const { peer, payloads } = await asClient(t, { a: { opportunistic: true } }, 0);
  const sizes = async () => (await payloads()).map(({ size }) => size);
  peer.send(frame(ToProxy.CONNECT));
  await sizes();
  first.close();
  assert.deepEqual(await sizes(), [10, 0]);
  peer.send(frame(ToProxy.CONNECT));
  assert.deepEqual((await sizes()).slice(2), Array(5000).fill(1));
  peer.send(frame(ToProxy.CONNECT));
  assert.deepEqual((await payloads()).slice(5002), [{ size: 100, flags: WHOLE, name: undefined }]);
});
