import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { createLimits } from "@netrole/core";
import { MemoryNetwork } from "@netrole/core/memory";
import { dial, listen } from "@netrole/net";
import { startTls } from "@netrole/net/internal";
import { delay, until } from "../../../tests/support/drivers.ts";
import { testWith } from "../../../tests/support/needs.ts";
import { Peer } from "../../../tests/support/peer.ts";
import { script } from "../../../tests/support/processes.ts";
import {
  ca,
  identity,
  needsLibssl,
  securePair,
  testEngines,
  testLibssl,
} from "../../../tests/support/tls.ts";
import { engines } from "./credentials.ts";
import { libsslEngine } from "./libssl_engine.ts";
import { nodeEngine } from "./node_engine.ts";

const MiB = 1024 * 1024;
const VERSIONS = ["TLSv1.2", "TLSv1.3"];

for (const version of VERSIONS) {
  testEngines(
    `${version} carries bytes both ways and closes in good order`,
    async ({ context }) => {
      const { client, server, listener } = await securePair(context, {}, { maxVersion: version });
      client.send("ping");
      assert.equal(await server.readThrough("ping"), "ping");
      server.send("pong");
      server.wsi.close();
      assert.equal(await client.readToEnd(), "pong");
      await until(() => client.reason && server.reason && listener.connections === 0);
      assert.deepEqual([client.reason.code, server.reason.code], ["done", "done"]);
      for (const { wsi: { tls, remoteAddress } } of [client, server]) {
        assert.deepEqual([tls.version, tls.resumed, tls.truncated], [version, false, false]);
        assert.match(tls.cipher, /^TLS_.*(GCM|CHACHA20)/);
        assert.equal(remoteAddress.hostname, "127.0.0.1");
      }
    },
  );

  testEngines(`${version} lets an end that is done sending go on reading`, async ({ context }) => {
    const { client, server } = await securePair(context, {}, { maxVersion: version });
    client.send("question");
    client.wsi.end();
    await until(() => server.ended);
    assert.equal(server.text, "question");
    const answer = randomBytes(MiB);
    server.send(answer);
    server.wsi.end();
    await until(() => client.reason && server.reason);
    assert.ok(client.bytes.equals(answer));
    assert.deepEqual([client.reason.code, server.reason.code], ["done", "done"]);
    assert.deepEqual([client.wsi.tls.truncated, server.wsi.tls.truncated], [false, false]);
  });
}

testEngines("an end with no close_notify is marked, after all the data", async ({ context }) => {
  const { client, server } = await securePair(context);
  const sent = randomBytes(40_000);
  server.send(sent);
  await until(() => client.bytes.length > 0);
  server.wsi.parent.end();
  await until(() => client.ended);
  assert.ok(client.bytes.equals(sent));
  assert.equal(client.wsi.tls.truncated, true);
  client.send("still here");
  await server.readThrough("still here");
});

testEngines("an abort reaches the peer as a reset", async ({ context }) => {
  const { client, server } = await securePair(context);
  client.wsi.abort();
  await until(() => client.reason && server.reason);
  assert.deepEqual([client.reason.code, server.reason.code], ["aborted", "reset"]);
});

testEngines("a record that was changed on the way ends the connection", async ({ context }) => {
  const { client, server } = await securePair(context);
  client.wsi.parent.write(Buffer.concat([Buffer.from([23, 3, 3, 0, 32]), Buffer.alloc(32)]));
  await until(() => server.reason);
  assert.deepEqual([server.reason.code, server.text], ["tls_failed", ""]);
});

testEngines("both ends can send 8 MB at once, and a close waits for it", async ({ context }) => {
  const { client, server } = await securePair(context);
  const sent = randomBytes(8 * MiB);
  for (const peer of [client, server]) {
    peer.send(sent);
    peer.wsi.end();
  }
  await until(() => client.reason && server.reason);
  assert.ok(client.bytes.equals(sent) && server.bytes.equals(sent));
});

for (const reader of ["client", "server"]) {
  testEngines(`a ${reader} that pauses stops the sender and loses nothing`, async ({ context }) => {
    const { client, server } = await securePair(context);
    const [from, to] = reader === "client" ? [server, client] : [client, server];
    to.wsi.pause();
    const chunk = randomBytes(50_000);
    let sent = 0;
    const stalled = () =>
      Promise.race([from.wsi.ready.then(() => false), delay(150).then(() => true)]);
    while (sent < 64 * MiB) {
      sent += chunk.length;
      if (from.wsi.write(chunk) === "congested" && await stalled()) break;
    }
    assert.ok(sent < 64 * MiB);
    assert.ok(from.wsi.parent.buffered + to.wsi.unread + to.wsi.parent.unread < MiB);
    from.wsi.close();
    to.wsi.resume();
    await until(() => to.ended);
    assert.ok(to.bytes.equals(Buffer.alloc(sent, chunk)));
  });
}

testEngines("what a paused role has not read outlasts the socket", async ({ context }) => {
  const { client, server } = await securePair(context);
  client.wsi.pause();
  client.wsi.end();
  server.send("last words");
  server.wsi.close();
  await until(() => server.reason);
  client.wsi.resume();
  assert.equal(await client.readToEnd(), "last words");
});

testEngines("the role's sendTimeout applies through TLS", async ({ context, network }) => {
  const { client, server } = await securePair(context);
  server.wsi.limits = createLimits({ sendTimeout: 2000 });
  client.wsi.pause();
  server.send(Buffer.alloc(2 * MiB));
  await network.advance(2500);
  await until(() => server.reason);
  assert.match(server.reason.message, /2000 ms.*sendTimeout/);
}, ["memory"]);

testEngines("a handshake that stalls times out at either end", async ({ context, network }) => {
  const silent = await Peer.listen({ context });
  const tls = { ca, handshakeTimeout: 500 };
  const refused = assert.rejects(Peer.dial({ context, port: silent.port, tls }), {
    code: "timeout",
    message: /500 ms.*handshakeTimeout/,
  });
  const { port, listener } = await Peer.listen({ context, tls: identity });
  const [mute, halting] = [await Peer.dial({ context, port }), await Peer.dial({ context, port })];
  halting.send(Uint8Array.of(22, 3, 1, 2, 0));
  await network.advance(9000);
  await refused;
  assert.equal(listener.connections, 2);
  await network.advance(1200);
  assert.ok(mute.ended && halting.ended);
}, ["memory"]);

testEngines("a signal ends the handshake and its socket", async ({ context }) => {
  const silent = await Peer.listen({ context });
  const controller = new AbortController();
  const dialling = Peer.dial({
    context,
    port: silent.port,
    tls: { ca },
    signal: controller.signal,
  });
  const peer = await silent.accept();
  await peer.read(5);
  controller.abort(new Error("enough"));
  await assert.rejects(dialling, /enough/);
  await until(() => peer.reason);
});

testEngines("a closing listener lets the role say goodbye", async ({ context }) => {
  const role = {
    name: "polite",
    open: (wsi) => wsi.write(Buffer.from("hello")),
    data: (_wsi, bytes) => bytes.length,
    drain: (wsi) => (wsi.write(Buffer.from("goodbye")), wsi.close()),
  };
  const roles = [{ name: "polite", bind: () => ({ accept: (wsi) => wsi.become(role) }) }];
  const sites = [{ names: ["localhost"] }];
  const listener = await listen({ context, port: 0, tls: identity, roles, sites });
  const tls = { ca, serverName: "localhost" };
  const client = await Peer.dial({ context, port: listener.port, tls });
  await client.readThrough("hello");
  const closed = listener.close();
  assert.equal(await client.readToEnd(), "goodbye");
  await closed;
  assert.equal(client.wsi.tls.truncated, false);
});

testEngines("TLS runs inside TLS, as through a secure proxy", async ({ context }) => {
  const origin = await Peer.listen({ context, tls: identity });
  const relay = {
    name: "relay",
    data: (wsi, bytes) => (wsi.data.write(bytes), bytes.length),
  };
  const proxy = await Peer.listen({ context, tls: identity });
  const outer = await Peer.dial({ context, port: proxy.port, tls: { ca } });
  const { wsi: inbound } = await proxy.accept();
  inbound.become(relay, await dial({ context, port: origin.port }, relay, inbound));
  const target = { host: "localhost", tls: { ca } };
  const { data: client } = await startTls(outer.wsi, target, Peer.role, new Peer());
  const server = await origin.accept();
  const sent = randomBytes(MiB);
  client.send(sent);
  server.send(sent);
  assert.ok((await server.read(MiB)).equals(sent) && (await client.read(MiB)).equals(sent));
  assert.equal(client.wsi.parent, outer.wsi);
});

testEngines("the trace hook sees the plaintext in both directions", async ({ context }) => {
  const seen = [];
  const trace = (wsi, direction, bytes) => seen.push([wsi, direction, Buffer.from(bytes) + ""]);
  const { client, server } = await securePair(context, { trace });
  client.send("in");
  await server.read(2);
  server.send("out");
  await until(() => seen.length === 2);
  assert.ok(seen.every(([wsi]) => wsi === server.wsi));
  assert.deepEqual(seen.map(([, ...rest]) => rest), [["read", "in"], ["write", "out"]]);
});

for (const [engine, missing] of [[nodeEngine], [libsslEngine, needsLibssl()]]) {
  testWith([missing], `bytes may arrive one at a time [${engine.name}]`, async () => {
    await using network = new MemoryNetwork({ chunkSize: 1 });
    engines.set(network.context, engine);
    const { client, server } = await securePair(network.context);
    client.send("one by one");
    client.wsi.close();
    assert.equal(await server.readToEnd(), "one by one");
    assert.equal(server.wsi.tls.truncated, false);
  });
}

for (const permissions of [["--allow-net"], ["--allow-net", "--allow-ffi"]]) {
  Deno.test(`with ${permissions.join(" ")} alone, unref lets a process with TLS exit`, async () => {
    await using child = script(
      `
      import { dial, listen } from "@netrole/net";
      const { identity, ca } = ${JSON.stringify({ identity, ca })};
      const role = { name: "idle", open: (wsi) => console.log(wsi.tls.version), data: () => 0 };
      const accept = (wsi) => wsi.become(role).unref();
      const roles = [{ name: "idle", bind: () => ({ accept }) }];
      const listener = await listen({ port: 0, tls: identity, roles });
      const wsi = await dial({ port: listener.port, tls: { ca } }, role);
      while (listener.context.metrics.snapshot().tls_handshakes_total < 2) {
        await new Promise((resolve) => setTimeout(resolve, 5));
      }
      listener.unref();
      wsi.unref();
    `,
      permissions,
    );
    assert.deepEqual(await child.exited, { code: 0, stdout: "TLSv1.3\nTLSv1.3\n", stderr: "" });
  });
}

// V8 calls C more directly from optimized code, and a ticket makes OpenSSL call back from there.
testLibssl("a ticket that arrives once reading is hot is kept", async ({ context, network }) => {
  const { client, server, port, accept } = await securePair(context);
  const byte = Uint8Array.of(1);
  server.wsi.become({ name: "sink", data: (_wsi, bytes) => bytes.length });
  for (let i = 0; i < 30_000; i++) {
    client.wsi.write(byte);
    network.flush();
  }
  const tls = { ca, serverName: "localhost" };
  const late = await Peer.dial({ context, port, tls });
  (await accept()).send("after the tickets");
  await late.read(1);
  assert.equal((await Peer.dial({ context, port, tls })).wsi.tls.resumed, true);
}, ["memory"]);
