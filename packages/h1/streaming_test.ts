import assert from "node:assert/strict";
import { ALL_DRIVERS, testOn } from "../../tests/support/drivers.ts";
import { Peer } from "../../tests/support/peer.ts";
import { connect, serve } from "./mod.ts";

const MEMORY = ["memory"];
const MIB = 1024 * 1024;
/** A loop that goes round this often has not let anything else run. */
const SPIN = 200_000;

testOn(ALL_DRIVERS, "a chunk larger than maxBuffered is sent whole", async ({ context }) => {
  const handle = (exchange) => {
    exchange.start(200);
    exchange.write(new Uint8Array(24 * MIB));
    exchange.end();
  };
  const { port } = await serve({ context, port: 0, maxBuffered: MIB, handle });
  const response = await (await connect(`http://127.0.0.1:${port}`, { context })).fetch("/");
  assert.equal((await response.arrayBuffer()).byteLength, 24 * MIB);
});

testOn(ALL_DRIVERS, "a loop that writes until the signal fires sees a reset", async (t) => {
  const ended = Promise.withResolvers();
  const handle = async (exchange) => {
    exchange.start(200);
    peer.wsi.abort();
    for (let rounds = 0; !exchange.signal.aborted && rounds < SPIN; rounds++) {
      exchange.write(new Uint8Array(1024));
      await exchange.ready;
    }
    ended.resolve(exchange.signal.aborted);
  };
  const { port } = await serve({ context: t.context, port: 0, handle });
  const peer = await Peer.dial({ context: t.context, port });
  peer.send("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  assert.ok(await ended.promise);
});

testOn(MEMORY, "a HEAD request ends a body that would never end", async ({ context }) => {
  const seen = [];
  const handle = (exchange) => {
    exchange.start(200);
    seen.push(exchange.write("tick"), exchange.signal.aborted, exchange.write("tick"));
    if (exchange.target !== "/end") return;
    exchange.setTrailers({ a: "b" });
    exchange.end();
  };
  const { port } = await serve({ context, port: 0, handle });
  const connection = await connect(`http://127.0.0.1:${port}`, { context });
  for (const target of ["/", "/end", "/"]) {
    assert.equal((await connection.fetch(target, { method: "HEAD" })).status, 200);
    assert.deepEqual(seen.splice(0), ["refused", true, "refused"]);
  }
});

testOn(MEMORY, "a close lets the requests that were just made finish", async ({ context }) => {
  const { port } = await serve({ context, port: 0, fetch: () => new Response("ok") });
  const connection = await connect(`http://127.0.0.1:${port}`, { context });
  const responses = [connection.fetch("/", { method: "POST", body: "a" }), connection.fetch("/")];
  const closed = connection.close();
  await assert.rejects(connection.fetch("/"), { code: "not_sent" });
  for (const response of await Promise.all(responses)) assert.equal(await response.text(), "ok");
  await closed;
});

testOn(ALL_DRIVERS, "an upload that is refused halfway does not stall its sender", async (t) => {
  const fetch = async (request) => {
    await request.body.getReader().read();
    return new Response("Too large", { status: 413 });
  };
  const { port } = await serve({ context: t.context, port: 0, fetch, bodyTimeout: Infinity });
  const connection = await connect(`http://127.0.0.1:${port}`, { context: t.context });
  for (let i = 0; i < 2; i++) {
    const response = await connection.fetch("/", {
      method: "POST",
      body: new Uint8Array(10 * MIB),
    });
    assert.equal(await response.text(), "Too large");
  }
});
