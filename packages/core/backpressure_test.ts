import assert from "node:assert/strict";
import { bytesOf, simulate } from "../../tests/support/scripted.ts";
import { createLimits } from "./limits.ts";

const LIMITS = { highWatermark: 100, lowWatermark: 20, maxBuffered: 300, sendTimeout: 1000 };
const filler = (size) => new Uint8Array(size);

function blocked(open, limits) {
  const link = open({ limits: { ...LIMITS, ...limits } });
  link.room = 0;
  link.heard();
  return link;
}

Deno.test("the default limits follow the ones that are given", () => {
  assert.deepEqual(createLimits(), {
    highWatermark: 262_144,
    lowWatermark: 65_536,
    maxBuffered: 33_554_432,
    sendTimeout: 60_000,
    throttle: false,
    maxUnread: 1_048_576,
    linger: 5000,
  });
  assert.equal(createLimits({ maxBuffered: 1000 }).lowWatermark, 250);
  assert.equal(createLimits({ highWatermark: 2 ** 30 }).maxBuffered, 2 ** 30);
});

Deno.test("limits that are out of order are refused", () => {
  for (
    const options of [{ lowWatermark: 9, highWatermark: 8 }, { highWatermark: 9, maxBuffered: 8 }]
  ) {
    assert.throws(() => createLimits(options), { code: "invalid_option", message: /no more than/ });
  }
});

simulate("congestion starts above the high watermark and ends at the low one", async (t) => {
  const link = blocked(t.open);
  const { wsi } = link;
  assert.equal(wsi.write(filler(100)), "ok");
  assert.equal(wsi.write(filler(1)), "congested");
  assert.equal(wsi.buffered, 101);
  wsi.ready.then(() => link.events.push("ready"));
  link.allow(80);
  await t.network.idle();
  assert.deepEqual([wsi.congested, wsi.buffered, link.heard()], [true, 21, []]);
  link.allow(1);
  await t.network.idle();
  assert.deepEqual([wsi.congested, link.heard().sort()], [false, ["ready", "writable"]]);
  link.allow(20);
  assert.deepEqual([wsi.buffered, link.heard()], [0, []]);
});

simulate("a peer that keeps up never congests, however much is written in a turn", ({ open }) => {
  const link = open({ limits: LIMITS });
  for (let i = 0; i < 100; i++) assert.equal(link.wsi.write(filler(70)), "ok");
  link.heard();
  assert.equal(link.sent.length, 7000);
});

simulate("ready resolves when the connection closes", async ({ open }) => {
  const { wsi } = blocked(open);
  wsi.write(filler(101));
  const ready = wsi.ready;
  wsi.abort();
  assert.deepEqual(await Promise.all([ready, wsi.ready]), [undefined, undefined]);
});

simulate("requests for writable are merged, and wait out congestion", ({ open }) => {
  const link = blocked(open);
  link.wsi.requestWritable();
  link.wsi.requestWritable();
  assert.deepEqual(link.heard(), ["writable"]);
  link.wsi.requestWritable();
  link.wsi.write(filler(101));
  assert.deepEqual(link.heard(), []);
  link.allow(101);
  assert.deepEqual(link.heard(), ["writable"]);
});

simulate("a congested server stops reading, and a congested client does not", ({ open }) => {
  const [server, client] = [true, false].map((throttle) => blocked(open, { throttle }));
  for (const link of [server, client]) {
    link.wsi.write(filler(101));
    link.receive("more");
  }
  assert.deepEqual([client.heard(), client.calls], [["data more"], []]);
  assert.deepEqual([server.heard(), server.calls], [[], ["stop"]]);
  server.allow(101);
  assert.deepEqual([server.heard(), server.calls], [["data more", "writable"], ["stop", "start"]]);
});

simulate("a pause outlasts congestion, and congestion outlasts a pause", ({ open }) => {
  const link = blocked(open, { throttle: true });
  link.wsi.write(filler(101));
  link.receive("held");
  link.wsi.resume();
  assert.deepEqual(link.heard(), []);
  link.wsi.pause();
  link.allow(101);
  assert.deepEqual(link.heard(), ["writable"]);
});

simulate("a write past the hard cap closes, not counting one large write", ({ open }) => {
  const link = blocked(open);
  assert.equal(link.wsi.write(filler(300)), "congested");
  assert.equal(link.wsi.write(filler(100_000)), "congested");
  assert.equal(link.wsi.write(filler(1)), "congested");
  assert.equal(link.wsi.write(filler(1)), "refused");
  assert.deepEqual([link.heard(), link.wsi.buffered], [["closed overflow"], 0]);
});

simulate("the send timeout counts from the last byte that the peer took", async (t) => {
  const link = blocked(t.open);
  link.wsi.write(filler(50));
  await t.network.advance(999);
  link.allow(1);
  await t.network.advance(500);
  link.allow(0);
  link.wsi.write(filler(1));
  await t.network.advance(499);
  assert.deepEqual(link.heard(), []);
  await t.network.advance(1);
  assert.deepEqual(link.heard(), ["closed timeout"]);
});

simulate("there is no send timeout once all is sent", async ({ open, network, context }) => {
  const link = blocked(open);
  link.wsi.write(bytesOf("soon"));
  await network.advance(999);
  link.allow(4);
  assert.equal(context.scheduler.size, 0);
  await network.advance(10_000);
  assert.deepEqual([link.heard(), link.sent], [[], "soon"]);
});
