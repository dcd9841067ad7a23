// WebSocket against npm ws, Deno's own, and libwebsockets, in both directions.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { on, once } from "node:events";
import NpmWebSocket, { WebSocketServer } from "ws";
import { h1 } from "@netrole/h1";
import { listen } from "@netrole/net";
import { connect, serve, ws } from "@netrole/ws";
import { REAL_DRIVERS, testOn, until } from "../support/drivers.ts";
import { needs } from "../support/needs.ts";
import { Child, freePort, listening } from "../support/processes.ts";

const SAMPLES = [
  "",
  "héllo 😀",
  "word ".repeat(60_000),
  ...[0, 126, 300_000].map((n) => new Uint8Array(randomBytes(n))),
];
const COMPRESSIONS = [false, true, {
  contextTakeover: true,
  serverMaxWindowBits: 10,
  clientMaxWindowBits: 9,
}];
const echo = (socket, data) => socket.send(data);

async function assertEchoes(socket) {
  for (const sample of [...SAMPLES, ...SAMPLES]) socket.send(sample);
  const received = [];
  for await (const data of socket) if (received.push(data) === 2 * SAMPLES.length) break;
  assert.deepEqual(received, [...SAMPLES, ...SAMPLES]);
}

for (const compression of COMPRESSIONS) {
  const how = `compression ${JSON.stringify(compression)}`;

  testOn(REAL_DRIVERS, `npm ws is served, ${how}`, async ({ context }) => {
    const server = await serve({ context, port: 0, name: "v1", compression, message: echo });
    const client = new NpmWebSocket(`ws://127.0.0.1:${server.port}`, ["v2", "v1"]);
    const messages = on(client, "message");
    await once(client, "open");
    assert.deepEqual([client.protocol, client.extensions], [
      "v1",
      compression ? "permessage-deflate" : "",
    ]);
    for (const sample of [...SAMPLES, ...SAMPLES]) {
      client.send(sample);
      const [data, isBinary] = (await messages.next()).value;
      assert.deepEqual(isBinary ? new Uint8Array(data) : String(data), sample);
    }
    client.ping("?");
    assert.equal(String((await once(client, "pong"))[0]), "?");
    client.close(4001, "bye");
    assert.equal((await once(client, "close"))[0], 4001);
  });

  testOn(REAL_DRIVERS, `npm ws serves our client, ${how}`, async ({ context }) => {
    const server = new WebSocketServer({ host: "127.0.0.1", port: 0, perMessageDeflate: true });
    server.on(
      "connection",
      (peer) => peer.on("message", (data, binary) => peer.send(data, { binary })),
    );
    await once(server, "listening");
    try {
      const socket = await connect(`ws://127.0.0.1:${server.address().port}`, {
        context,
        compression,
      });
      assert.equal(socket.extensions !== "", compression !== false);
      await assertEchoes(socket);
      for (const peer of server.clients) peer.close(4002, Buffer.from("bye"));
      const { code, reason, clean } = await socket.closed;
      assert.deepEqual([code, reason, clean], [4002, "bye", true]);
    } finally {
      server.close();
    }
  });
}

testOn(REAL_DRIVERS, "Deno's WebSocket is served", async ({ context }) => {
  const server = await serve({ context, port: 0, message: echo });
  const client = new WebSocket(`ws://127.0.0.1:${server.port}`);
  client.binaryType = "arraybuffer";
  await once(client, "open");
  for (const sample of SAMPLES) {
    client.send(sample);
    const [{ data }] = await once(client, "message");
    assert.deepEqual(typeof data === "string" ? data : new Uint8Array(data), sample);
  }
  const [[{ code, wasClean }]] = await Promise.all([once(client, "close"), server.close()]);
  assert.deepEqual([code, wasClean], [1001, true]);
});

testOn(REAL_DRIVERS, "Deno.serve serves our client", async ({ context }) => {
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.onmessage = ({ data }) => socket.send(data);
    return response;
  });
  const socket = await connect(`ws://127.0.0.1:${server.addr.port}`, {
    context,
    compression: true,
  });
  await assertEchoes(socket);
  socket.close();
  assert.equal((await socket.closed).clean, true);
});

testOn(REAL_DRIVERS, "libwebsockets-test-client is served", async ({ context }) => {
  const drawn = [];
  const protocols = [
    { name: "dumb-increment-protocol", open: (socket) => socket.send("4711") },
    {
      name: "lws-mirror-protocol",
      compression: true,
      message: (socket, data) => (drawn.push(data), socket.broadcast(data, { self: true })),
    },
  ];
  const { port } = await listen({ context, port: 0, roles: [h1(), ws({ protocols })] });
  await using client = new Child("libwebsockets-test-client", [
    "127.0.0.1",
    `--port=${port}`,
    "-d",
    "15",
  ]);
  await client.waitFor(/rx 4 '4711/);
  await until(() => drawn.length > 50);
  for (const data of drawn) assert.match(data, /^(c #[\dA-F]{6} \d+ \d+ \d+;)+$/i);
}, [needs.program("libwebsockets-test-client")]);

testOn(REAL_DRIVERS, "libwebsockets-test-server serves our client", async ({ context }) => {
  const port = freePort();
  await using _server = new Child("libwebsockets-test-server", [
    `--port=${port}`,
    "--interface=lo",
  ]);
  await listening(port);
  const dial = (name) =>
    connect(`ws://127.0.0.1:${port}`, { context, protocols: [name], compression: true });
  const counts = [];
  await using counter = await dial("dumb-increment-protocol");
  for await (const data of counter) if (counts.push(data) === 3) break;
  assert.deepEqual(counts, ["0", "1", "2"]);
  await using watcher = await dial("lws-mirror-protocol");
  await using artist = await dial("lws-mirror-protocol");
  const drawing = "c #123456 1 2 3;".repeat(20);
  artist.send(drawing);
  assert.equal((await watcher[Symbol.asyncIterator]().next()).value, drawing);
}, [needs.program("libwebsockets-test-server")]);
