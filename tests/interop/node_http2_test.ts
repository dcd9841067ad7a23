// Our clients against a server of node:http2, which can be made to do what nghttpd cannot.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createSecureServer } from "node:http2";
import { WebSocket as NpmWebSocket } from "ws";
import { createClient } from "@netrole/fetch";
import { connect } from "@netrole/h2";
import { connect as connectWebSocket } from "@netrole/ws";
import { REAL_DRIVERS, testOn } from "../support/drivers.ts";
import { ca, identity } from "../support/tls.ts";

async function start(onStream, settings = {}) {
  const sessions = [];
  const server = createSecureServer({ ...identity, settings });
  server.on("session", (session) => sessions.push(session.on("error", () => {})));
  server.on("stream", (stream, headers) => {
    onStream(stream.on("error", () => {}), headers, sessions.indexOf(stream.session));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `https://127.0.0.1:${server.address().port}`,
    [Symbol.dispose]() {
      for (const session of sessions) session.destroy();
      server.close();
    },
  };
}

testOn(REAL_DRIVERS, "after GOAWAY, early streams finish and later ones move", async (t) => {
  const first = [];
  using server = await start(async (stream, _headers, connection) => {
    const body = Buffer.concat(await stream.toArray().catch(() => []));
    const answer = () => {
      stream.respond({ ":status": 200 });
      stream.end(`${body} on ${connection}`);
    };
    if (connection > 0) return answer();
    if (first.push({ id: stream.id, answer }) < 5) return;
    stream.session.goaway(0, 3);
    for (const { id, answer } of first) if (id <= 3) answer();
  });
  await using client = createClient({ context: t.context, tls: { ca }, retry: false });
  const texts = await Promise.all([..."abcde"].map(async (body) => {
    return (await client.fetch(new Request(server.url, { method: "POST", body }))).text();
  }));
  assert.deepEqual(texts, ["a on 0", "b on 0", "c on 1", "d on 1", "e on 1"]);
});

testOn(REAL_DRIVERS, "WebSockets share a connection to npm ws on node:http2", async (t) => {
  const { context } = t;
  const seen = [];
  using server = await start((stream, headers) => {
    if (headers[":path"] === "/private") {
      stream.respond({ ":status": 401 });
      return stream.end("Sign in");
    }
    seen.push(
      [":method", ":protocol", ":scheme", "sec-websocket-version"].map((it) => headers[it]),
    );
    stream.respond({ ":status": 200, "sec-websocket-protocol": "v1" });
    const socket = new NpmWebSocket(null, undefined, { autoPong: true, closeTimeout: 30_000 });
    socket.setSocket(stream, Buffer.alloc(0), { maxPayload: 1e7 });
    socket.on("message", (data, binary) => socket.send(data, { binary }));
  }, { enableConnectProtocol: true });
  await using via = await connect(server.url, { context, tls: { ca } });
  const open = (path) =>
    connectWebSocket(server.url.replace("http", "ws") + path, { context, via, protocols: ["v1"] });
  await assert.rejects(open("/private"), { status: 401 });
  await Promise.all(["/a", "/b"].map(async (path) => {
    const socket = await open(path), large = randomBytes(2_000_000);
    const messages = socket[Symbol.asyncIterator]();
    socket.send(path);
    socket.send(large);
    assert.equal((await messages.next()).value, path);
    assert.ok(large.equals((await messages.next()).value));
    socket.close(4000);
    assert.deepEqual([socket.protocol, (await socket.closed).code], ["v1", 4000]);
  }));
  assert.deepEqual(seen, Array(2).fill(["CONNECT", "websocket", "https", "13"]));
});
