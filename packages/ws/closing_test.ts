import assert from "node:assert/strict";
import { connect as connectHttp } from "@netrole/h1";
import { ALL_DRIVERS, delay, REAL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { binary, close, rawClient } from "../../tests/support/frames.ts";
import { connect, serve } from "./mod.ts";

const MEMORY = ["memory"];
const MIB = 1024 * 1024;
/** A loop that goes round this often has not let anything else run. */
const SPIN = 200_000;

async function pair(context, serverOptions, clientOptions) {
  let accepted;
  const open = (socket) => (accepted = socket, serverOptions?.open?.(socket));
  const server = await serve({ context, port: 0, ...serverOptions, open });
  const client = await connect(`ws://127.0.0.1:${server.port}`, { context, ...clientOptions });
  return { server, client, accepted };
}

testOn(ALL_DRIVERS, "a loop that awaits ready lets its socket finish closing", async (t) => {
  for (
    const [end, how] of [["accepted", "close"], ["accepted", "terminate"], ["client", "close"]]
  ) {
    const socket = (await pair(t.context))[end];
    socket[how]();
    let rounds = 0;
    for (; socket.state !== "closed" && rounds < SPIN; rounds++) await socket.ready;
    assert.equal(socket.state, "closed");
  }
});

testOn(REAL_DRIVERS, "a sender that is never congested lets timers run", async ({ context }) => {
  const { accepted } = await pair(context, { highWatermark: 32 * MIB }, { message() {} });
  let fired = false;
  setTimeout(() => fired = true, 1);
  for (let rounds = 0; !fired && rounds < SPIN; rounds++) {
    accepted.send("x");
    await accepted.ready;
  }
  assert.ok(fired);
});

testOn(ALL_DRIVERS, "a message larger than maxBuffered survives what follows it", async (t) => {
  const limits = { maxBuffered: MIB, maxMessageSize: 32 * MIB };
  const sizes = [];
  const message = (_socket, data) => void sizes.push(data.length);
  for (const end of ["accepted", "client"]) {
    const socket = (await pair(t.context, { ...limits, message }, { ...limits, message }))[end];
    socket.send(new Uint8Array(24 * MIB));
    socket.ping();
    socket.send("end");
    socket.close();
    assert.equal((await socket.closed).code, 1000);
    assert.deepEqual(sizes.splice(0), [24 * MIB, 3]);
  }
});

testOn(ALL_DRIVERS, "a handler may wait for its own socket to close", async ({ context }) => {
  const message = (socket) => (socket.close(4000), socket.closed);
  const { client, accepted } = await pair(context, { message, closeTimeout: Infinity });
  client.send("bye");
  assert.equal((await accepted.closed).clean, true);
});

testOn(MEMORY, "a closing socket still takes its messages one at a time", async ({ context }) => {
  const seen = [];
  const message = async (socket, data) => {
    socket.close();
    seen.push(data);
    await delay(5);
    seen.push("done");
  };
  const { client, accepted } = await pair(context, { message });
  client.send("a");
  client.send("b");
  assert.equal((await accepted.closed).clean, true);
  await until(() => seen.length === 4);
  assert.deepEqual(seen, ["a", "done", "b", "done"]);
});

testOn(
  REAL_DRIVERS,
  "a reader slower than closeTimeout still gets all that was sent",
  async (t) => {
    const { client, accepted } = await pair(t.context, { closeTimeout: 50 });
    for (let i = 0; i < 200; i++) {
      accepted.send(new Uint8Array(1024));
      if (i % 50 === 49) await delay(5);
    }
    accepted.close();
    assert.equal((await accepted.closed).code, 1006);
    await delay(20);
    assert.equal((await Array.fromAsync(client)).length, 200);
    assert.equal((await client.closed).code, 1000);
  },
);

testOn(MEMORY, "a close waits for a slow stream, but not for one that has stopped", async (t) => {
  for (const stops of [false, true]) {
    const { client, accepted } = await pair(t.context);
    const { readable, writable } = new TransformStream();
    const writer = writable.getWriter();
    const sent = accepted.sendStream(readable, { type: "text" }).then(() => true, () => false);
    accepted.close();
    for (let i = 0; i < 5; i++) {
      await writer.write("x");
      await t.network.advance(4000);
    }
    await (stops ? t.network.advance(20_000) : writer.close());
    assert.equal(await sent, !stops);
    if (!stops) assert.deepEqual(await Array.fromAsync(client), ["xxxxx"]);
    else await assert.rejects(writer.closed, { code: "closed_early" });
  }
});

testOn(MEMORY, "leaving the iterator after a close lets the close finish", async (t) => {
  const { client, accepted } = await pair(t.context);
  for (let i = 0; i < 200; i++) accepted.send(new Uint8Array(1024));
  for await (const _ of client) {
    client.close();
    break;
  }
  await t.network.advance(10_000);
  assert.equal((await client.closed).clean, true);
});

testOn(MEMORY, "a stream that outlives its handler fails, and never just ends", async (t) => {
  let read;
  const stream = (_socket, body) => void (read = Array.fromAsync(body).catch((error) => error));
  const server = await serve({ context: t.context, port: 0, stream, streamThreshold: 1 });
  const peer = await rawClient(server);
  peer.send(binary("abc", { fin: false }));
  assert.match((await until(() => read)).message, /handler finished/);
});

testOn(MEMORY, "ready resolves when the peer closes in the middle of a stream", async (t) => {
  let socket;
  const peer = await rawClient(
    await serve({ context: t.context, port: 0, open: (it) => socket = it }),
  );
  const { readable, writable } = new TransformStream();
  const sent = socket.sendStream(readable);
  assert.equal(socket.send(new Uint8Array(MIB)), "congested");
  const { ready } = socket;
  peer.send(close(1000));
  await until(() => socket.state === "closing");
  writable.getWriter().write("x");
  await assert.rejects(sent, { code: "closed_early" });
  await ready;
});

testOn(MEMORY, "an option or a call that could do nothing is refused", async ({ context }) => {
  const { server, client } = await pair(context);
  await assert.rejects(client.sendStream(["x"], { type: "txt" }), /"type" must be/);
  await assert.rejects(server.close({ timout: 1 }), /Did you mean "timeout"/);
  await assert.rejects(context.close(5), /expected options/);
  const url = `ws://127.0.0.1:${server.port}`;
  const via = await connectHttp(url.replace("ws", "http"), { context });
  await assert.rejects(via.close({ timeout: -1 }), /"timeout" must be/);
  for (
    const more of [{ tls: true }, { path: "/a" }, { connectTimeout: 1 }, { maxHeaderSize: 999 }]
  ) {
    await assert.rejects(connect(url, { context, via, ...more }), /does nothing beside "via"/);
  }
  await assert.rejects(connect(url.replace("ws", "wss"), { context, via }), /has no TLS/);
  await assert.rejects(connect(url, { via: () => via }), /another context/);
  assert.equal((await connect(url, { via })).vhost, context.vhost);
  const router = await serve({ context, port: 0, fetch: () => new Response() });
  assert.throws(() => router.broadcast("x"), /no protocol of its own/);
});
