import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash, randomBytes } from "node:crypto";
import { ALL_DRIVERS, delay, testOn, until } from "../../tests/support/drivers.ts";
import {
  binary,
  close,
  closeCode,
  frame,
  nextFrame,
  pong,
  rawClient,
  takeFrame,
  text,
} from "../../tests/support/frames.ts";
import { connect, serve } from "./mod.ts";

const MEMORY = ["memory"];
const MIB = 1024 * 1024;
const echo = (socket, data) => socket.send(data);

/** A server that keeps its sockets and how they closed. */
async function start(context, options = {}) {
  const [sockets, closes] = [[], []];
  const server = await serve({
    context,
    port: 0,
    close: (_socket, info) => closes.push(info),
    ...options,
    open: (socket) => (sockets.push(socket), options.open?.(socket)),
  });
  const dial = (more) => connect(`ws://127.0.0.1:${server.port}`, { context, ...more });
  return Object.assign(server, { sockets, closes, dial });
}

async function take(socket, count) {
  const messages = [];
  for await (const data of socket) if (messages.push(data) === count) break;
  return messages;
}

testOn(ALL_DRIVERS, "a close carries its code and reason, and is reported once", async (t) => {
  const server = await start(t.context, { message: echo });
  const client = await server.dial();
  client.send("last");
  client.close(4000, "Tschüss");
  assert.equal(client.send("late"), "refused");
  assert.deepEqual(await Array.fromAsync(client), ["last"]);
  const info = { code: 4000, reason: "Tschüss", clean: true, fault: "none", error: undefined };
  assert.deepEqual(await client.closed, info);
  await server.close();
  assert.deepEqual(server.closes, [info]);
  assert.throws(() => client.close(1005), { code: "invalid_argument" });
  assert.throws(() => client.close(1000, "é".repeat(62)), { code: "invalid_argument" });
});

testOn(
  MEMORY,
  "a close with no code is 1005, and nothing after it is read",
  async ({ context }) => {
    const server = await start(context, { message: () => assert.fail("it was read") });
    const peer = await rawClient(server);
    peer.send(frame(8), text("after"));
    assert.equal(await peer.readToEnd(), "\x88\x00");
    assert.equal((await until(() => server.closes[0])).code, 1005);
  },
);

testOn(ALL_DRIVERS, "terminate is 1006, and the other end's iterator throws", async (t) => {
  const server = await start(t.context);
  const client = await server.dial();
  server.sockets[0].terminate();
  await assert.rejects(Array.fromAsync(client), { name: "ConnectionError" });
  assert.deepEqual([(await client.closed).code, server.closes[0].fault], [1006, "local"]);
});

testOn(MEMORY, "a peer that ignores a close is cut off", async ({ context, network }) => {
  const server = await start(context);
  await rawClient(server);
  server.sockets[0].close();
  await network.advance(5100);
  assert.match(server.closes[0].reason, /closeTimeout/);
});

testOn(ALL_DRIVERS, "shutting down closes with 1001", async ({ context }) => {
  const server = await start(context);
  const client = await server.dial();
  await server.close();
  assert.deepEqual([(await client.closed).code, server.closes[0].clean], [1001, true]);
});

testOn(MEMORY, "keepalive keeps a live peer and finds a dead one", async ({ context, network }) => {
  const server = await start(context);
  const peer = await rawClient(server);
  await network.advance(25_100);
  assert.equal(takeFrame(peer).opcode, 9);
  peer.send(pong());
  await network.advance(60_000);
  assert.equal(server.closes.length, 0);
  await network.advance(5500);
  assert.deepEqual([server.closes[0].code, server.closes[0].error.code], [1006, "timeout"]);
});

testOn(MEMORY, "an hour in one handler is not taken for death, by either end", async (t) => {
  const slow = Promise.withResolvers();
  const server = await start(t.context, {
    message: (socket, data) => slow.promise.then(() => socket.send(data)),
  });
  const client = await server.dial();
  client.send("a");
  await t.network.advance(3_600_000);
  slow.resolve();
  assert.deepEqual(await take(client, 1), ["a"]);
});

testOn(MEMORY, "a ping's payload comes back to the pong handler", async ({ context }) => {
  const answered = Promise.withResolvers();
  const client = await (await start(context)).dial({
    pong: (_socket, data) => answered.resolve(data),
  });
  client.ping("hi");
  assert.deepEqual([...await answered.promise], [104, 105]);
});

testOn(
  MEMORY,
  "a handler that fails closes its own socket with 1011",
  async ({ context, errors }) => {
    const ways = {
      throw: () => assert.fail("thrown"),
      reject: () => Promise.reject(new Error("no")),
    };
    const server = await start(context, {
      message: (socket, data) => ways[data]?.() ?? socket.send(data),
    });
    const bystander = await server.dial();
    for (const way of ["throw", "reject"]) {
      const peer = await rawClient(server);
      peer.send(text(way), text("never"));
      assert.equal(await closeCode(peer), 1011);
    }
    bystander.send("fine");
    assert.deepEqual(await take(bystander, 1), ["fine"]);
    assert.equal(errors.splice(0).length, 2);
  },
);

testOn(ALL_DRIVERS, "async handlers run one at a time, in order", async ({ context }) => {
  const message = async (socket, data) => (await delay(data % 3), socket.send(data));
  const client = await (await start(context, { message })).dial();
  const sent = Array.from({ length: 20 }, (_, i) => String(i));
  for (const data of sent) client.send(data);
  assert.deepEqual(await take(client, 20), sent);
});

testOn(ALL_DRIVERS, "a peer that sends and never reads is slowed, and loses nothing", async (t) => {
  const server = await start(t.context, { message: echo });
  const peer = await rawClient(server);
  peer.wsi.pause();
  const message = binary(Buffer.alloc(30_000));
  let sent = 0;
  do {
    for (let i = 0; i < 32 && !peer.wsi.congested; i++, sent++) peer.send(message);
    await delay(peer.wsi.congested ? 200 : 0);
    assert.ok(server.sockets[0].bufferedAmount < 400_000 && sent < 5000);
  } while (!peer.wsi.congested);
  peer.wsi.resume();
  await peer.read(sent * 30_004);
});

testOn(ALL_DRIVERS, "both ends send 100 MB at once, with little buffered", async ({ context }) => {
  const chunk = new Uint8Array(100_000);
  let peak = 0;
  const flood = async (socket) => {
    const sending = (async () => {
      for (let i = 0; i < 1000; i++) {
        if (socket.send(chunk) === "congested") await socket.ready;
        peak = Math.max(peak, socket.bufferedAmount);
      }
    })();
    let received = 0;
    for await (const data of socket) if ((received += data.length) === 100_000_000) break;
    await sending;
    return received;
  };
  let served;
  const client = await (await start(context, { open: (socket) => served = flood(socket) })).dial();
  assert.deepEqual(await Promise.all([flood(client), served]), [100_000_000, 100_000_000]);
  assert.ok(peak < MIB, `${peak} bytes were buffered`);
});

testOn(MEMORY, "an iterator that is not read stops the peer, and drain follows", async (t) => {
  let drains = 0;
  const server = await start(t.context, { drain: () => drains++ });
  const client = await server.dial();
  const [socket] = server.sockets;
  let sent = 0;
  while (sent++, socket.send(new Uint8Array(10_000)) === "ok") await t.network.idle();
  await t.network.idle();
  assert.ok(sent < 60 && drains === 0 && socket.bufferedAmount > 256 * 1024);
  await take(client, sent);
  assert.deepEqual([drains, socket.bufferedAmount], [1, 0]);
});

testOn(MEMORY, "pushing past the hard cap closes, with the reason", async ({ context }) => {
  const server = await start(context, { maxBuffered: MIB });
  (await rawClient(server)).wsi.pause();
  const results = new Set(
    Array.from({ length: 200 }, () => server.sockets[0].send(new Uint8Array(10_000))),
  );
  assert.deepEqual([...results], ["ok", "congested", "refused"]);
  assert.equal((await until(() => server.closes[0])).error.code, "overflow");
});

testOn(ALL_DRIVERS, "publish skips the sender, and a room's name is never a filter", async (t) => {
  const server = await start(t.context);
  const clients = [await server.dial(), await server.dial(), await server.dial()];
  const [a, b, c] = server.sockets;
  a.subscribe("room/1");
  b.subscribe("room/1");
  b.subscribeFilter("room/+");
  c.subscribe("room/#");
  assert.equal(a.publish("room/1", "from a"), 1);
  assert.equal(a.publish("room/1", Uint8Array.of(7), { self: true }), 2);
  assert.equal(c.broadcast("from c"), 2);
  assert.equal(server.broadcast("end"), 3);
  assert.deepEqual(await take(clients[0], 3), [Uint8Array.of(7), "from c", "end"]);
  assert.deepEqual(await take(clients[1], 4), ["from a", Uint8Array.of(7), "from c", "end"]);
  assert.deepEqual(await take(clients[2], 1), ["end"]);
  clients[1].close();
  await b.closed;
  assert.equal(server.vhost.topics.count("room/1"), 1);
});

testOn(MEMORY, "publications and sends interleave on every kind of compression", async (t) => {
  const server = await start(t.context, { compression: { contextTakeover: true } });
  const kinds = [false, true, { contextTakeover: true }, {
    contextTakeover: true,
    serverMaxWindowBits: 9,
  }];
  const clients = [];
  for (const compression of kinds) clients.push(await server.dial({ compression }));
  const sent = Array.from({ length: 9 }, (_, i) => `${i} ${"the same words ".repeat(60)}`);
  for (const [i, data] of sent.entries()) {
    if (i % 3 === 2) server.broadcast(data);
    else for (const socket of server.sockets) socket.send(data);
  }
  for (const client of clients) assert.deepEqual(await take(client, 9), sent);
});

for (const slowSubscriber of ["drop", "close"]) {
  testOn(MEMORY, `a slow subscriber meets "${slowSubscriber}", and stalls no other`, async (t) => {
    let [dropped, heard] = [0, 0];
    const server = await start(t.context, {
      slowSubscriber,
      maxBuffered: MIB,
      open: (socket) => socket.subscribe("news"),
      dropped: (_socket, { topic }) => topic === "news" && dropped++,
    });
    const slow = await rawClient(server);
    slow.wsi.pause();
    await server.dial({ message: () => heard++ });
    for (let i = 0; i < 200; i++, await t.network.idle()) {
      server.publish("news", new Uint8Array(10_000));
    }
    assert.equal(heard, 200);
    if (slowSubscriber === "close") return assert.match(server.closes[0].reason, /maxBuffered/);
    slow.wsi.resume();
    await t.network.idle();
    assert.ok(dropped > 100);
    assert.equal(slow.bytes.length / 10_004 + dropped, 200);
    assert.equal(t.context.metrics.snapshot().ws_dropped_total, dropped);
  });
}

for (const compression of [false, true]) {
  testOn(
    ALL_DRIVERS,
    `a large message streams both ways, compression ${compression}`,
    async (t) => {
      const server = await start(t.context, {
        compression,
        message: echo,
        stream: (socket, body, type) => socket.sendStream(body, { type }),
      });
      const [sent, received, order] = [createHash("sha1"), createHash("sha1"), []];
      const client = await server.dial({
        compression,
        message: (_socket, data) => order.push(data),
        async stream(_socket, body, type) {
          for await (const chunk of body) received.update(chunk);
          order.push(type);
        },
      });
      const block = Buffer.concat(Array(100).fill(randomBytes(1000)));
      const streamed = client.sendStream(function* () {
        for (let i = 0; i < 200; i++) yield (sent.update(block), block);
      }());
      client.send("behind");
      await streamed;
      await until(() => order.length === 2);
      assert.deepEqual(order, ["binary", "behind"]);
      assert.equal(received.digest("hex"), sent.digest("hex"));
    },
  );
}

testOn(MEMORY, "a streamed message comes no faster than it is read, and can fail", async (t) => {
  const go = Promise.withResolvers();
  let reading;
  const stream = (_socket, body) => reading = go.promise.then(() => Array.fromAsync(body));
  const peer = await rawClient(await start(t.context, { stream }));
  peer.send(binary(Buffer.alloc(5 * MIB), { fin: false }), close(1000));
  await t.network.idle();
  assert.ok(peer.wsi.buffered > 4 * MIB);
  go.resolve();
  await peer.readToEnd();
  await assert.rejects(reading, /cut short/);
});

testOn(
  MEMORY,
  "streamed text keeps a split pair, and a failed source closes",
  async ({ context }) => {
    const server = await start(context, { message: echo });
    const client = await server.dial();
    await client.sendStream(["a\ud83d", "\ude00b"], { type: "text" });
    assert.deepEqual(await take(client, 1), ["a😀b"]);
    const failing = (function* () {
      yield "part";
      throw new Error("disk");
    })();
    await assert.rejects(client.sendStream(failing), /disk/);
    assert.equal((await until(() => server.closes[0])).code, 1011);
  },
);

testOn(MEMORY, "a close waits behind a streamed message", async ({ context }) => {
  const server = await start(context);
  const peer = await rawClient(server);
  const [socket] = server.sockets;
  socket.sendStream(["a"]);
  socket.send("b");
  socket.close();
  const opcodes = [];
  for (let i = 0; i < 4; i++) opcodes.push((await nextFrame(peer)).opcode);
  assert.deepEqual(opcodes, [2, 0, 1, 8]);
});

testOn(ALL_DRIVERS, "Web Streams pipe through a socket", async ({ context }) => {
  const server = await start(context, {
    open: (socket) => socket.readable.pipeTo(socket.writable),
  });
  const client = await server.dial();
  await ReadableStream.from(["a", "b"]).pipeTo(client.writable, { preventClose: true });
  assert.deepEqual(await take(client.readable, 2), ["a", "b"]);
  assert.equal((await client.closed).clean, true);
});
