import assert from "node:assert/strict";
import { once } from "node:events";
import { ALL_DRIVERS, testOn } from "../../tests/support/drivers.ts";
import { connect, serve, upgradeWebSocket } from "./mod.ts";

async function start(context, setUp, options) {
  const server = await serve({
    context,
    port: 0,
    fetch(request) {
      const { socket, response } = upgradeWebSocket(request, options);
      return setUp(socket) ?? response;
    },
  });
  return (more) => connect(`ws://127.0.0.1:${server.port}`, { context, ...more });
}

testOn(ALL_DRIVERS, "code written for Deno.upgradeWebSocket echoes and closes", async (t) => {
  const seen = [];
  let closed;
  const dial = await start(t.context, (socket) => {
    seen.push(socket.readyState);
    socket.onopen = () => seen.push(socket.readyState, socket.protocol);
    socket.addEventListener("message", ({ data }) => {
      seen.push(data.constructor);
      socket.send(data);
    });
    closed = once(socket, "close");
  }, { protocol: "v1", idleTimeout: 0 });
  const client = await dial({ protocols: ["v2", "v1"] });
  client.send("text");
  client.send(Uint8Array.of(1, 2));
  const replies = client[Symbol.asyncIterator]();
  assert.equal((await replies.next()).value, "text");
  assert.deepEqual([...(await replies.next()).value], [1, 2]);
  client.close(4000, "bye");
  const [{ code, reason, wasClean }] = await closed;
  assert.deepEqual([code, reason, wasClean], [4000, "bye", true]);
  assert.deepEqual(seen, [0, 1, "v1", String, ArrayBuffer]);
});

testOn(["memory"], "a listener that rejects closes its own socket with 1011", async (t) => {
  const dial = await start(t.context, (socket) => {
    socket.onmessage = () => Promise.reject(new Error("boom"));
  });
  const client = await dial();
  client.send("x");
  assert.equal((await client.closed).code, 1011);
  assert.equal(t.errors.pop().message, "boom");
});

testOn(["memory"], "a server may close with 1008, even before it has opened", async (t) => {
  const dial = await start(t.context, (socket) => socket.close(1008, "no"));
  const { code, reason } = await (await dial()).closed;
  assert.deepEqual([code, reason], [1008, "no"]);
});

testOn(["memory"], "a page from another origin is refused, and its socket closes", async (t) => {
  const closed = Promise.withResolvers();
  const dial = await start(t.context, (socket) => void (socket.onclose = closed.resolve), {
    origins: ["https://app.example"],
  });
  await assert.rejects(dial({ headers: { origin: "https://other.example" } }), { status: 403 });
  assert.equal((await closed.promise).code, 1006);
  assert.equal((await dial({ headers: { origin: "https://app.example" } })).state, "open");
});
