import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { h1 } from "@netrole/h1";
import { listen } from "@netrole/net";
import { ALL_DRIVERS, delay, testOn } from "../../tests/support/drivers.ts";
import { handshake, nextFrame, rawClient, text } from "../../tests/support/frames.ts";
import { Peer } from "../../tests/support/peer.ts";
import { connect, serve, upgrade, ws } from "./mod.ts";

const MEMORY = ["memory"];
const echo = { message: (socket, data) => socket.send(data) };
const start = (context, options) => serve({ context, port: 0, ...echo, ...options });
const field = ({ head }, name) => new RegExp(`\r\n${name}: (.*)\r\n`, "i").exec(head)?.[1];
const status = ({ head }) => Number(head.slice(9, 12));

testOn(
  ALL_DRIVERS,
  "tokens and names in any case and company are upgraded",
  async ({ context }) => {
    const peer = await rawClient(await start(context), {
      Connection: "keep-alive, Upgrade",
      Upgrade: "WebSocket",
      "Sec-WebSocket-Key": undefined,
      "sec-websocket-KEY": "dGhlIHNhbXBsZSBub25jZQ==",
    });
    assert.equal(field(peer, "sec-websocket-accept"), "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=");
  },
);

testOn(ALL_DRIVERS, "only the subprotocol that the server has is named", async ({ context }) => {
  const server = await start(context, { name: "v1" });
  for (const offer of ["v2, v1", ["v2", "v1"]]) {
    const peer = await rawClient(server, { "Sec-WebSocket-Protocol": offer });
    assert.deepEqual(peer.head.match(/sec-websocket-protocol.*/gi), ["Sec-WebSocket-Protocol: v1"]);
  }
  assert.equal(status(await rawClient(server, { "Sec-WebSocket-Protocol": "v3" })), 400);
  assert.equal(status(await rawClient(server)), 101);
});

testOn(ALL_DRIVERS, "each offer of extensions gets the answer that it calls for", async (t) => {
  const server = await start(t.context, {
    compression: { contextTakeover: true, clientMaxWindowBits: 12 },
  });
  for (
    const [offer, answer] of [
      ["x-webkit-deflate-frame", undefined],
      ["permessage-deflate", "permessage-deflate"],
      [
        "permessage-deflate; client_max_window_bits",
        "permessage-deflate; client_max_window_bits=12",
      ],
      [
        'permessage-deflate; client_max_window_bits="10"',
        "permessage-deflate; client_max_window_bits=10",
      ],
      [
        "permessage-deflate; server_max_window_bits=8",
        "permessage-deflate; server_max_window_bits=8",
      ],
      [
        "permessage-deflate;server_no_context_takeover",
        "permessage-deflate; server_no_context_takeover",
      ],
      ["permessage-deflate; server_max_window_bits=7, permessage-deflate", "permessage-deflate"],
      ["permessage-deflate; server_max_window_bits", undefined],
      ["permessage-deflate; unknown", undefined],
      ["permessage-deflate; client_no_context_takeover; client_no_context_takeover", undefined],
    ]
  ) {
    const peer = await rawClient(server, { "Sec-WebSocket-Extensions": offer });
    assert.deepEqual([status(peer), field(peer, "sec-websocket-extensions")], [101, answer], offer);
  }
});

testOn(MEMORY, "a bad handshake is refused with the status that says why", async ({ context }) => {
  const server = await start(context);
  const old = await rawClient(server, { "Sec-WebSocket-Version": "8" });
  assert.deepEqual([status(old), field(old, "sec-websocket-version")], [426, "13"]);
  assert.equal(status(await rawClient(server, { "Sec-WebSocket-Key": "short" })), 400);
  assert.equal(status(await rawClient(server, { Upgrade: undefined })), 426);
  assert.equal(status(await rawClient(server, { Cookie: "c".repeat(70_000) })), 431);
});

testOn(MEMORY, "a page from another host gets 403, unless it is allowed", async ({ context }) => {
  const from = async (server, Origin) => status(await rawClient(server, { Origin }));
  const strict = await start(context);
  assert.equal(await from(strict, "https://EXAMPLE.test"), 101);
  for (const origin of ["http://evil.test", "http://example.test.evil.test", "null", ""]) {
    assert.equal(await from(strict, origin), 403, origin);
  }
  await (await rawClient(strict, { Origin: "http://evil.test" })).readThrough('"origins" option');
  const listed = await start(context, { origins: ["https://App.test:443/"] });
  assert.deepEqual(
    [await from(listed, "https://app.test"), await from(listed, "http://app.test")],
    [101, 403],
  );
  assert.equal(await from(await start(context, { origins: "*" }), "null"), 101);
  assert.equal(await from(await start(context, { origins: (it) => it === "x://y" }), "x://y"), 101);
  await assert.rejects(start(context, { origins: ["app.test"] }), /not an origin/);
});

testOn(ALL_DRIVERS, "an async hook refuses with any response, or accepts with data", async (t) => {
  const server = await start(t.context, {
    async handshake(request, { protocols }) {
      await delay(5);
      const user = request.headers.get("x-user");
      if (!user) {
        return new Response("Sign in", { status: 401, headers: { "www-authenticate": "Basic" } });
      }
      return { data: user, protocol: protocols.at(-1), headers: { "set-cookie": "a=1" } };
    },
    message: (socket, data) => socket.send(`${socket.data} ${socket.protocol} ${data}`),
  });
  assert.equal(field(await rawClient(server), "www-authenticate"), "Basic");
  const peer = await Peer.dial({ context: t.context, port: server.port });
  const head = handshake({ "X-User": "ada", "Sec-WebSocket-Protocol": "a, b" });
  peer.send(Buffer.concat([Buffer.from(head), text("early")]));
  assert.match(await peer.readThrough("\r\n\r\n"), /set-cookie: a=1/);
  assert.equal(String((await nextFrame(peer)).payload), "ada b early");
});

testOn(
  MEMORY,
  "a hook that throws or returns false lets nobody in",
  async ({ context, errors }) => {
    for (const hook of [() => false, () => null, () => Promise.reject(new Error("db"))]) {
      assert.equal(status(await rawClient(await start(context, { handshake: hook }))), 500);
    }
    assert.equal(errors.splice(0).length, 3);
  },
);

testOn(ALL_DRIVERS, "a Fetch handler routes by path, and a middleware adds headers", async (t) => {
  const greet = { open: (socket) => socket.send(socket.data) };
  const server = await serve({
    context: t.context,
    port: 0,
    async fetch(request) {
      await delay(1);
      const response = upgrade(request, greet, { data: new URL(request.url).pathname });
      if (request.url.endsWith("no")) return new Response("On second thought", { status: 403 });
      const wrapped = new Response(response.body, response);
      wrapped.headers.set("x-seen", "1");
      return wrapped;
    },
  });
  const peer = await rawClient(server, {}, "/room");
  assert.deepEqual([field(peer, "x-seen"), String((await nextFrame(peer)).payload)], [
    "1",
    "/room",
  ]);
  assert.equal(status(await rawClient(server, {}, "/no")), 403);
  assert.equal(status(await rawClient(server, { Upgrade: undefined })), 426);
});

testOn(MEMORY, "named protocols share a port, each with its vhost's state", async ({ context }) => {
  const destroyed = [];
  const counter = (name) => ({
    name,
    init: (_vhost, { from = 0 }) => ({ next: from }),
    destroy: ({ next }) => void destroyed.push([name, next]),
    open: (socket) => socket.send(`${name} ${socket.shared.next++}`),
  });
  const vhost = context.createVhost({ protocolOptions: { b: { from: 10 } } });
  const roles = [
    h1({ fetch: () => new Response("page") }),
    ws({ protocols: [counter("a"), counter("b")] }),
  ];
  const server = await listen({ vhost, port: 0, roles });
  for (const [protocols, greeting] of [[["a"], "a 0"], [["x", "b", "a"], "b 10"], [["a"], "a 1"]]) {
    await using socket = await connect(`ws://localhost:${server.port}`, { context, protocols });
    assert.equal((await socket[Symbol.asyncIterator]().next()).value, greeting);
  }
  assert.equal(status(await rawClient(server)), 200);
  await context.close();
  assert.deepEqual(destroyed, [["b", 11], ["a", 2]]);
});

testOn(MEMORY, "an option that would do nothing is refused", async ({ context }) => {
  await assert.rejects(start(context, { maxPayload: 1 }), /no option "maxPayload"/);
  await assert.rejects(start(context, { streamThreshold: 1 }), /needs a "stream" handler/);
  await assert.rejects(serve({ context, port: 0, fetch() {}, compression: true }), /upgrade\(\)/);
  await assert.rejects(
    listen({ context, port: 0, roles: [ws({ protocols: [echo] })] }),
    /needs h1/,
  );
});
