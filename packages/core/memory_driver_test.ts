import assert from "node:assert/strict";
import { dial } from "@netrole/net";
import { Peer } from "../../tests/support/peer.ts";
import { recorder, simulate } from "../../tests/support/scripted.ts";
import { MemoryNetwork } from "./memory_driver.ts";
import { sleep } from "./wait.ts";

async function pair(context, handlers) {
  const server = await Peer.listen({ context });
  const events = [];
  const wsi = await dial({ context, port: server.port }, recorder(events, handlers), undefined);
  events.length = 0;
  return { wsi, events, far: server.peers[0] };
}

let size = 0;
simulate("reads are cut to the sizes that chunkSize gives", async ({ context, network }) => {
  const { events, far } = await pair(context);
  far.send("abcdef");
  network.flush();
  assert.deepEqual(events, ["data a", "data bc", "data def"]);
}, { chunkSize: () => ++size });

simulate("a view that a role keeps is spoiled, as on a real driver", async (t) => {
  let kept;
  const { far } = await pair(t.context, { data: (_wsi, bytes) => (kept = bytes).length });
  far.send("ab");
  t.network.flush();
  assert.deepEqual([...kept], [0xdb, 0xdb]);
});

simulate("no more than the capacity is in flight", async ({ context, network }) => {
  const { wsi, events, far } = await pair(context);
  wsi.pause();
  far.send("x".repeat(100));
  network.flush();
  assert.deepEqual([wsi.unread, far.wsi.buffered], [10, 80]);
  wsi.resume();
  network.flush();
  assert.deepEqual(events, Array(10).fill("data xxxxxxxxxx"));
}, { capacity: 10 });

simulate("a partition holds bytes back until it ends", async ({ context, network }) => {
  const { events, far } = await pair(context);
  network.partitioned = true;
  far.send("late");
  far.wsi.end();
  await network.advance(1000);
  assert.deepEqual(events, []);
  network.partitioned = false;
  await network.idle();
  assert.deepEqual(events, ["data late", "end"]);
});

simulate("a cut resets both ends, and loses what is in flight", async ({ context, network }) => {
  const { events, far } = await pair(context);
  far.send("lost");
  network.cut();
  network.flush();
  assert.deepEqual([events, far.reason.code], [["closed reset"], "reset"]);
});

simulate("a write to a peer that has gone brings a reset", async ({ context, network }) => {
  const { wsi, events, far } = await pair(context);
  far.wsi.close();
  await network.advance(6000);
  wsi.write(Uint8Array.of(1));
  network.flush();
  assert.deepEqual(events, ["end", "closed reset"]);
});

simulate("time stands still until it is advanced, and then each timer sees its own", async (t) => {
  const seen = [];
  (async () => {
    for (const delay of [1000, 3_600_000, 1]) {
      await sleep(t.context, delay);
      seen.push([t.context.now(), t.context.date()]);
    }
  })();
  await t.network.idle();
  assert.deepEqual([seen, t.context.now()], [[], 0]);
  await t.network.advance(4_000_000);
  assert.deepEqual(seen, [[1000, 1500], [3_601_000, 3_601_500], [3_601_001, 3_601_501]]);
  assert.equal(t.context.now(), 4_000_000);
}, { date: 500 });

simulate("a listener on every address takes any, and two networks are apart", async (t) => {
  const { port } = await Peer.listen({ context: t.context, host: "0.0.0.0" });
  const peer = await Peer.dial({ context: t.context, host: "10.1.2.3", port });
  assert.deepEqual(peer.wsi.remoteAddress, { transport: "tcp", hostname: "10.1.2.3", port });
  await using other = new MemoryNetwork();
  await assert.rejects(Peer.dial({ context: other.context, port }), { code: "refused" });
});

Deno.test("a network's bad options are refused by name", () => {
  assert.throws(() => new MemoryNetwork({ chunkSize: 0 }), /"chunkSize" must be/);
  assert.throws(() => new MemoryNetwork({ logLevel: "loud" }), /"logLevel" must be/);
});

simulate("the clock only moves forward, by a finite time", async ({ network }) => {
  for (const duration of [undefined, NaN, -1, Infinity]) {
    await assert.rejects(network.advance(duration), { code: "invalid_argument" });
  }
});
