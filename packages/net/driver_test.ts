// One suite of cases for every driver.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { createLimits, Sul } from "@netrole/core";
import { ALL_DRIVERS, delay, REAL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { needs } from "../../tests/support/needs.ts";
import { Peer } from "../../tests/support/peer.ts";
import { scratch, script } from "../../tests/support/processes.ts";
import { listen } from "./mod.ts";

async function pair(context, endpoint = {}) {
  const server = await Peer.listen({ context, ...endpoint });
  const client = await Peer.dial({
    context,
    ...(endpoint.path ? {} : { port: server.port }),
    ...endpoint,
  });
  return { listener: server.listener, client, server: await server.accept() };
}

async function exchange({ client, server }) {
  client.send("ping");
  assert.equal(await server.readThrough("ping"), "ping");
  server.send("pong");
  assert.equal(await client.readThrough("pong"), "pong");
}

testOn(ALL_DRIVERS, "bytes cross IPv4, and each end knows the other", async ({ context }) => {
  const ends = await pair(context);
  await exchange(ends);
  assert.deepEqual(ends.client.wsi.remoteAddress, ends.listener.address);
  assert.deepEqual(ends.server.wsi.remoteAddress, ends.client.wsi.localAddress);
  assert.equal(ends.listener.address.hostname, "127.0.0.1");
});

testOn(ALL_DRIVERS, "bytes cross IPv6", async ({ context }) => {
  const ends = await pair(context, { host: "::1" });
  await exchange(ends);
  assert.equal(ends.server.wsi.remoteAddress.hostname, "::1");
}, [needs.ipv6()]);

testOn(REAL_DRIVERS, "a Unix socket works, and its file goes with it", async ({ context }) => {
  using folder = scratch();
  const path = `${folder.path}/socket`;
  const ends = await pair(context, { path });
  await exchange(ends);
  assert.deepEqual(ends.server.wsi.remoteAddress, { transport: "unix", path: "" });
  await assert.rejects(Peer.listen({ context, path }), { code: "address_in_use" });
  await delay(1100);
  await Peer.dial({ context, path });
  await ends.listener.close({ timeout: 1 });
  await until(() => !existsSync(path));
}, [needs.unix()]);

testOn(REAL_DRIVERS, "a dead server's socket file is replaced, other files are not", async (t) => {
  using folder = scratch();
  const path = `${folder.path}/socket`;
  {
    await using dead = script(
      `Deno.listen({ transport: "unix", path: "${path}" }).accept(); console.log("up")`,
    );
    await dead.waitFor(/up/);
  }
  await exchange(await pair(t.context, { path }));
  Deno.writeTextFileSync(`${path}.txt`, "keep");
  await assert.rejects(Peer.listen({ context: t.context, path: `${path}.txt` }));
  assert.equal(Deno.readTextFileSync(`${path}.txt`), "keep");
}, [needs.unix()]);

testOn(ALL_DRIVERS, "an abstract socket works", async ({ context }) => {
  await exchange(await pair(context, { path: `@netrole-${crypto.randomUUID()}` }));
}, [needs.linux()]);

testOn(ALL_DRIVERS, "a name is dialled through the resolver", async ({ context }) => {
  const { port, accept } = await Peer.listen({ context });
  const client = await Peer.dial({ context, host: "localhost", port });
  await exchange({ client, server: await accept() });
});

testOn(ALL_DRIVERS, "a refusal and a busy port are errors that say so", async ({ context }) => {
  const { listener, port } = await Peer.listen({ context });
  await assert.rejects(Peer.listen({ context, port }), {
    code: "address_in_use",
    message: new RegExp(`127.0.0.1:${port}`),
  });
  await listener.close();
  await assert.rejects(Peer.dial({ context, port }), { code: "refused", fault: "peer" });
});

testOn(ALL_DRIVERS, "after a half-close the other direction goes on", async ({ context }) => {
  const { client, server } = await pair(context);
  client.send("question");
  client.wsi.end();
  await until(() => server.ended);
  assert.equal(server.text, "question");
  assert.equal(client.wsi.write(Buffer.from("more")), "refused");
  server.send("answer");
  server.wsi.end();
  await until(() => client.reason && server.reason);
  assert.equal(client.text, "answer");
  assert.deepEqual([client.reason.code, server.reason.code], ["done", "done"]);
});

testOn(ALL_DRIVERS, "a reset is the peer's fault, and its address is kept", async ({ context }) => {
  const ends = await pair(context);
  await exchange(ends);
  const address = ends.client.wsi.localAddress;
  ends.client.wsi.abort();
  const { code, fault } = await until(() => ends.server.reason);
  assert.deepEqual([code, fault], ["reset", "peer"]);
  assert.deepEqual(ends.server.wsi.remoteAddress, address);
});

testOn(ALL_DRIVERS, "close sends all that was written first", async ({ context }) => {
  const { client, server } = await pair(context);
  const payload = randomBytes(12 * 1024 * 1024);
  for (let at = 0; at < payload.length; at += 50_000) {
    server.send(payload.subarray(at, at + 50_000));
  }
  server.wsi.close();
  await until(() => client.ended);
  assert.ok(payload.equals(client.bytes));
});

testOn(ALL_DRIVERS, "a paused reader congests the writer, and loses nothing", async (t) => {
  const { client, server } = await pair(t.context);
  server.wsi.pause();
  const chunk = randomBytes(32 * 1024);
  let sent = 0;
  do {
    for (let i = 0; i < 32 && !client.wsi.congested; i++, sent++) client.send(chunk);
    await delay(client.wsi.congested ? 100 : 0);
    assert.ok(sent < 4096, "128 MiB went to a peer that is not reading");
  } while (!client.wsi.congested);
  assert.equal(server.bytes.length, 0);
  server.wsi.resume();
  await client.wsi.ready;
  assert.ok(
    (await server.read(sent * chunk.length)).equals(Buffer.concat(Array(sent).fill(chunk))),
  );
});

testOn(ALL_DRIVERS, "an end that arrives while paused waits behind the data", async (t) => {
  const { client, server } = await pair(t.context);
  server.wsi.pause();
  server.wsi.end();
  client.send("last words");
  client.wsi.close();
  await until(() => client.reason);
  await delay(20);
  assert.equal(server.ended, false);
  server.wsi.resume();
  await until(() => server.reason);
  assert.equal(server.text, "last words");
});

testOn(ALL_DRIVERS, "a peer that never reads is cut at the hard cap", async ({ context }) => {
  const { client, server } = await pair(context);
  server.wsi.pause();
  client.wsi.limits = createLimits({ maxBuffered: 1024 * 1024 });
  const chunk = new Uint8Array(64 * 1024);
  for (let i = 0; i < 4096 && client.wsi.write(chunk) !== "refused"; i++);
  assert.equal((await until(() => client.reason)).code, "overflow");
});

testOn(ALL_DRIVERS, "closing a listener drains, then cuts what is left", async (t) => {
  const events = [];
  const stubborn = {
    name: "stubborn",
    data: (_wsi, bytes) => bytes.length,
    drain: () => events.push("drain"),
    closed: (_wsi, reason) => events.push(reason.code),
  };
  const roles = [{ name: "x", bind: () => ({ accept: (wsi) => wsi.become(stubborn) }) }];
  const listener = await listen({ context: t.context, port: 0, roles });
  await Peer.dial({ context: t.context, port: listener.port });
  await until(() => listener.connections === 1);
  await Promise.all([listener.close({ timeout: 50 }), t.network?.advance(50)]);
  assert.deepEqual(events, ["drain", "shutdown"]);
  assert.equal(listener.connections, 0);
});

testOn(ALL_DRIVERS, "connections past maxConnections are reset", async ({ context }) => {
  const { port, accept } = await Peer.listen({ context, maxConnections: 1 });
  const client = await Peer.dial({ context, port });
  const server = await accept();
  const refused = await Peer.dial({ context, port }).catch((reason) => ({ reason }));
  await until(() => refused.reason || refused.ended);
  await exchange({ client, server });
});

testOn(REAL_DRIVERS, "two listeners share a port with reusePort", async ({ context }) => {
  const { port } = await Peer.listen({ context, reusePort: true });
  assert.equal((await Peer.listen({ context, port, reusePort: true })).port, port);
}, [needs.linux()]);

testOn(REAL_DRIVERS, "sul entries run in order on the real clock, never early", async (t) => {
  const { scheduler } = t.context;
  const ran = [];
  for (const wait of [30_000, 10_000, 20_000]) {
    const due = scheduler.now() + wait;
    new Sul(scheduler, () => ran.push([wait, scheduler.now() >= due])).scheduleAt(due);
  }
  await until(() => ran.length === 3);
  assert.deepEqual(ran, [[10_000, true], [20_000, true], [30_000, true]]);
});
