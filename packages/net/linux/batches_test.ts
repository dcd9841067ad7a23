import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { SharedBytes } from "@netrole/core";
import { ffiObstacle, SocketBatch } from "@netrole/sys/internal";
import { testOn, until } from "../../../tests/support/drivers.ts";
import { needs, testWith } from "../../../tests/support/needs.ts";
import { Peer } from "../../../tests/support/peer.ts";
import { script } from "../../../tests/support/processes.ts";
import { dial, listen } from "../mod.ts";

const trial = !ffiObstacle() && SocketBatch.open();
if (trial) trial.close();
const IO_URING = [!trial && "this system has no io_uring"];
/** More than two full batches. */
const CROWD = 150;

const crowd = (options, count = CROWD) =>
  Promise.all(Array.from({ length: count }, () => Peer.dial(options)));

async function serving(context, role) {
  const accept = (wsi) => wsi.become({ name: "test", ...role }, {});
  const roles = [{ name: "test", bind: () => ({ accept }) }];
  return { context, port: (await listen({ context, port: 0, roles })).port };
}

/** Peers that have each been read once, after which their reads are batched. */
async function warmCrowd(server, count) {
  const peers = await crowd(server, count);
  for (const peer of peers) peer.send("?");
  for (const peer of peers) await peer.read(1);
  return peers;
}

const echo = (wsi, bytes) => (wsi.write(bytes), bytes.length);

testOn(["linux"], "a crowd's messages of every size come back whole and apart", async (t) => {
  const peers = await crowd(await serving(t.context, { data: echo }));
  for (const size of [1, 4031, 7, 4032, 4033, 50, 70_000, 3]) {
    for (const [id, peer] of peers.entries()) peer.send(Buffer.alloc(size, id));
    for (const [id, peer] of peers.entries()) {
      assert.ok((await peer.read(size)).equals(Buffer.alloc(size, id)));
    }
  }
}, IO_URING);

testOn(["linux"], "what a full socket leaves of a batched write is queued, in order", async (t) => {
  const { port, peers: senders } = await Peer.listen({ context: t.context });
  const readers = await crowd({ context: t.context, port }, 4);
  await until(() => senders.length === 4);
  for (const { wsi } of readers) wsi.pause();
  let rounds = 0;
  for (; !senders.every(({ wsi }) => wsi.buffered > 100_000); rounds++) {
    for (const sender of senders) sender.send(Buffer.alloc(50_001, rounds));
    await new Promise((resolve) => t.context.defer(resolve));
  }
  const expected = Buffer.concat(Array.from({ length: rounds }, (_, i) => Buffer.alloc(50_001, i)));
  for (const { wsi } of senders) wsi.end();
  for (const { wsi } of readers) wsi.resume();
  for (const reader of readers) {
    await until(() => reader.ended);
    assert.ok(reader.bytes.equals(expected));
  }
}, IO_URING);

testOn(
  ["linux"],
  "a connection that is flushed early and written again is sent once",
  async (t) => {
    const data = (wsi, bytes) => (echo(wsi, bytes), wsi.uncork(), echo(wsi, bytes));
    const peers = await crowd(await serving(t.context, { data }));
    for (const peer of peers) peer.send("ab"), peer.wsi.end();
    for (const peer of peers) assert.equal(String(await peer.readToEnd()), "abab");
  },
  IO_URING,
);

testOn(["linux"], "a handler may close the others in its batch, and open more", async (t) => {
  const [open, heard] = [new Set(), []];
  const dialled = [];
  const other = await Peer.listen({ context: t.context });
  const server = await serving(t.context, {
    open: (wsi) => open.add(wsi),
    data(wsi, bytes) {
      if (bytes[0] !== 0x21) return echo(wsi, bytes);
      heard.push(wsi);
      for (const each of open) each.abort();
      // These take the numbers that were just freed.
      const again = { context: t.context, port: other.port };
      for (let i = 0; i < 20; i++) dialled.push(dial(again, Peer.role, new Peer()));
      return bytes.length;
    },
  });
  const peers = await warmCrowd(server);
  for (const peer of peers) peer.send("!");
  await until(() => peers.every((peer) => peer.reason));
  assert.equal(heard.length, 1);
  for (const wsi of await Promise.all(dialled)) assert.equal(wsi.data.text, "");
}, IO_URING);

testOn(["linux"], "a reset that a batched write meets is reported as one", async (t) => {
  const { port, peers: senders } = await Peer.listen({ context: t.context });
  const peers = await crowd({ context: t.context, port }, 8);
  await until(() => senders.length === 8);
  for (const { wsi } of peers) wsi.abort();
  for (const sender of senders) sender.send("too late");
  await until(() => senders.every((sender) => sender.reason));
  for (const { reason } of senders) assert.equal(reason.cause.code, "ECONNRESET");
}, IO_URING);

testOn(["linux"], "a batched write of no bytes is no failure", async (t) => {
  const peers = await crowd(await serving(t.context, { data: echo }), 8);
  const nothing = new SharedBytes(new Uint8Array(0));
  for (const { wsi } of peers) wsi.writeShared(nothing);
  await new Promise((resolve) => t.context.defer(resolve));
  assert.deepEqual(peers.filter(({ wsi }) => wsi.state !== "established"), []);
}, IO_URING);

/** Echoes for a crowd in a new process, and gives how many calls its rings have made. */
async function ringCalls(options, forbidden) {
  const source = `
    import { readdirSync, readFileSync } from "node:fs";
    import { createContext } from "@netrole/net";
    import { connect, serve } from "@netrole/ws";
    if (${forbidden}) {
      // A seccomp filter, as containers have: that one call fails with EPERM.
      const filter = Uint32Array.of(0x20, 0, 0x01000015, ${forbidden}, 6, 0x50001, 6, 0x7fff0000);
      const program = BigUint64Array.of(4n, Deno.UnsafePointer.value(Deno.UnsafePointer.of(filter)));
      const { prctl } = Deno.dlopen("libc.so.6", {
        prctl: { parameters: ["i32", "u32", "buffer", "u32", "u32"], result: "i32" },
      }).symbols;
      if (prctl(38, 1, null, 0, 0) || prctl(22, 2, program, 0, 0)) throw new Error("No filter.");
    }
    const context = createContext(${JSON.stringify(options)});
    const { port } = await serve({ context, port: 0, message: (socket, data) => socket.send(data) });
    const url = "ws://127.0.0.1:" + port;
    const sockets = await Promise.all(Array.from({ length: 20 }, () => connect(url, { context })));
    for (let round = 0; round < 5; round++) {
      await Promise.all(sockets.map(async (socket, id) => {
        socket.send(round + " " + id);
        if (await socket.read() !== round + " " + id) throw new Error("A wrong echo.");
      }));
    }
    const rings = () => readdirSync("/proc/self/fdinfo").flatMap((fd) => {
      try {
        return /SqHead:\\s*(\\d+)/.exec(readFileSync("/proc/self/fdinfo/" + fd, "utf8"))?.[1] ?? [];
      } catch {
        return [];
      }
    });
    const during = rings();
    await context.close();
    console.log(JSON.stringify([during.map(Number), rings()]));`;
  await using child = script(source);
  const { code, stdout, stderr } = await child.exited;
  assert.equal(code, 0, stderr);
  const [during, after] = JSON.parse(stdout);
  assert.deepEqual(after, []);
  return during;
}

testWith([needs.linux(), ...IO_URING], "io_uring is used unless it is off or refused", async () => {
  const [[used], off, noSetup, noEnter] = await Promise.all([
    ringCalls({}, 0),
    ringCalls({ ioUring: false }, 0),
    ringCalls({}, 425),
    ringCalls({}, 426),
  ]);
  assert.ok(used >= 300, `${used}`);
  assert.deepEqual([off, noSetup, noEnter], [[], [], [0]]);
});

testOn(["linux"], "slow handlers that stay busy give way to timers between them", async (t) => {
  let handled = 0;
  const server = await serving(t.context, {
    data(wsi, bytes) {
      for (const end = performance.now() + 0.5; performance.now() < end;);
      handled++;
      return echo(wsi, bytes);
    },
  });
  const peers = await warmCrowd(server);
  const seen = [];
  const timer = setInterval(() => seen.push(handled - CROWD), 1);
  for (const peer of peers) peer.wsi.become({ name: "test", data: echo }).write(Buffer.from("!"));
  await until(() => handled >= 5 * CROWD);
  clearInterval(timer);
  assert.ok(seen.some((count) => count % CROWD !== 0), `${seen}`);
});
