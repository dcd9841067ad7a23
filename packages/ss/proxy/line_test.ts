import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { MemoryNetwork } from "@netrole/core/memory";
import { dial, listen } from "@netrole/net";
import { Peer } from "../../../tests/support/peer.ts";
import { Line } from "./line.ts";

const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");

/** A proxy's end of a line, whose channels land in `accepted`. */
async function proxyEnd(network) {
  const accepted = [];
  const line = new Line({}, (wsi) => accepted.push(wsi.become(Peer.role, new Peer()).data));
  const accept = (wsi) => wsi.become(Line.role, line);
  const roles = [{ name: "line", bind: () => ({ accept }) }];
  const { port } = await listen({ context: network.context, port: 0, roles });
  return { line, accepted, endpoint: { context: network.context, port } };
}

async function pair(network) {
  const { line: proxy, accepted, endpoint } = await proxyEnd(network);
  const client = new Line({});
  await dial(endpoint, Line.role, client);
  async function open() {
    const near = (await client.open(Peer.role, new Peer())).data;
    return [near, accepted.at(-1)];
  }
  return { client, proxy, open };
}

/** The proxy's end, brought up by a peer that knows only libwebsockets' commands. */
async function withPlainPeer(network) {
  const end = await proxyEnd(network);
  const peer = await Peer.dial(end.endpoint);
  peer.send(hex("f9 f6 0000000000000007 f8 0000000000000008"));
  await network.idle();
  peer.take();
  return { ...end, peer };
}

Deno.test("channels on one line keep their bytes apart, however the line splits them", async () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 5000 }), { minLength: 1, maxLength: 6 });
  const property = fc.asyncProperty(sizes, async (cuts) => {
    let turn = 0;
    await using network = new MemoryNetwork({ chunkSize: () => cuts[turn++ % cuts.length] });
    const { open } = await pair(network);
    const channels = [await open(), await open()];
    const sent = channels.map((_, i) => Buffer.alloc(40_000, `\xf5\xf9${i}`, "latin1"));
    channels.forEach((ends, i) => ends.forEach((end) => end.send(sent[i])));
    await network.idle();
    channels.forEach((ends, i) => ends.forEach((end) => assert(end.bytes.equals(sent[i]))));
  });
  await fc.assert(property, { seed: 7, numRuns: 15 });
});

Deno.test("a channel that is not read holds up no other, and loses nothing", async () => {
  await using network = new MemoryNetwork();
  const { open } = await pair(network);
  const [[slow, feeder], [near, far]] = [await open(), await open()];
  slow.wsi.pause();
  feeder.send(Buffer.alloc(1_000_000, 1));
  far.send("hello");
  await network.advance(30_000);
  assert.equal(near.text, "hello");
  assert(slow.wsi.unread <= 32 * 1024);
  slow.wsi.resume();
  await network.idle();
  assert.equal(slow.bytes.length, 1_000_000);
});

Deno.test("a closed channel delivers what was sent first, and its number is used again", async () => {
  await using network = new MemoryNetwork();
  const { open } = await pair(network);
  for (let i = 0; i < 300; i++) {
    const [near, far] = await open();
    near.send("last words");
    near.wsi.close();
    await network.idle();
    assert.deepEqual([far.text, far.ended], ["last words", true]);
    far.wsi.close();
    await network.idle();
    assert.deepEqual([near.reason.code, far.reason.code], ["done", "done"]);
  }
});

Deno.test("what was sent before a close can be read after the line has gone", async () => {
  await using network = new MemoryNetwork();
  const { client, proxy, open } = await pair(network);
  const [near, far] = await open();
  far.wsi.pause();
  near.send("last words");
  near.wsi.close();
  await network.idle();
  client.close();
  await proxy.finished;
  far.wsi.resume();
  await network.idle();
  assert.deepEqual([far.text, far.ended], ["last words", true]);
});

Deno.test("the 254th channel is refused", async () => {
  await using network = new MemoryNetwork();
  const { open } = await pair(network);
  for (let i = 0; i < 253; i++) await open();
  await assert.rejects(open(), { code: "line_full" });
});

Deno.test("a pulled cable takes the line down after a ping, and it comes back by itself", async () => {
  await using network = new MemoryNetwork();
  const { client, proxy, open } = await pair(network);
  const [near, far] = await open();
  await network.advance(100_000);
  assert(client.up && proxy.up);
  network.partitioned = true;
  await network.advance(15_500);
  assert.deepEqual([near.reason.code, far.reason.code], ["line_down", "line_down"]);
  network.partitioned = false;
  await network.advance(2500);
  const [again, other] = await open();
  again.send("back");
  await network.idle();
  assert.equal(other.text, "back");
});

Deno.test("a plain peer's channel is acknowledged, and data for no channel is refused", async () => {
  await using network = new MemoryNetwork({ chunkSize: 1 });
  const { peer, accepted } = await withPlainPeer(network);
  peer.send(hex("f0 ff  f5 ff 0002 6869  f5 09 0001 00"));
  await network.idle();
  assert.equal(accepted[0].text, "hi");
  accepted[0].send("yo");
  await network.idle();
  assert.deepEqual(peer.take(), hex("f1 ff  f2 09  f5 ff 0002 796f"));
});

Deno.test("a plain peer is never sent credit: the line stops for a slow channel, and stays up", async () => {
  await using network = new MemoryNetwork();
  const { peer, accepted, line } = await withPlainPeer(network);
  peer.send(hex("f0 ff"));
  await network.idle();
  peer.take();
  accepted[0].wsi.pause();
  for (let i = 0; i < 200; i++) peer.send(hex("f5 ff 0400"), Buffer.alloc(1024));
  await network.advance(30_000);
  assert(line.up && accepted[0].wsi.unread <= 1024);
  accepted[0].wsi.resume();
  await network.idle();
  assert.equal(accepted[0].bytes.length, 200 * 1024);
  const heard = peer.take();
  assert(heard.length >= 9 * 25 && heard.every((byte, at) => at % 9 > 0 || byte === 0xf8));
});

Deno.test("after any noise, the line comes back up", async () => {
  const noise = fc.array(fc.oneof(fc.integer({ min: 0xf0, max: 0xfb }), fc.nat(255)));
  const property = fc.asyncProperty(noise, async (bytes) => {
    const errors = [];
    await using network = new MemoryNetwork({ onError: (error) => errors.push(error) });
    const { peer, line } = await withPlainPeer(network);
    peer.send(Uint8Array.from(bytes));
    await network.advance(31_000);
    assert(!line.up);
    for (let i = 0; i < 3; i++) peer.send(hex("f9 f6 0000000000000007 f8 0000000000000008"));
    await network.idle();
    assert.deepEqual([line.up, errors], [true, []]);
  });
  await fc.assert(property, { seed: 7, numRuns: 100 });
});
