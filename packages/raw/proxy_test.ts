import assert from "node:assert/strict";
import { listen } from "@netrole/net";
import { Authority } from "../../tests/support/certificates.ts";
import { ALL_DRIVERS, REAL_DRIVERS, testOn, until } from "../../tests/support/drivers.ts";
import { Peer } from "../../tests/support/peer.ts";
import { script } from "../../tests/support/processes.ts";
import { rawProxy } from "./mod.ts";

const MEMORY = ["memory"];

async function through(context, options = {}) {
  const upstream = await Peer.listen({ context });
  const roles = [rawProxy({ to: { port: upstream.port }, ...options })];
  const proxy = await listen({ context, port: 0, roles });
  const client = await Peer.dial({ context, port: proxy.port });
  return { proxy, ends: [client, await upstream.accept()] };
}

for (const [from, name] of ["client", "upstream"].entries()) {
  testOn(ALL_DRIVERS, `the ${name}'s half-close is passed on`, async ({ context }) => {
    const { proxy, ends } = await through(context);
    const [first, second] = [ends[from], ends[1 - from]];
    first.send("question");
    first.wsi.end();
    await until(() => second.ended);
    second.send("x".repeat(3 << 20));
    assert.equal(await second.readToEnd(), "question");
    assert.equal((await first.readToEnd()).length, 3 << 20);
    await until(() => proxy.connections === 0);
  });

  testOn(ALL_DRIVERS, `the ${name}'s reset is passed on`, async ({ context }) => {
    const { ends } = await through(context);
    ends[0].send("!");
    await ends[1].read(1);
    ends[from].wsi.abort();
    assert.equal((await until(() => ends[1 - from].reason)).code, "reset");
  });

  testOn(MEMORY, `a slow reader holds the ${name} back`, async ({ context, network }) => {
    const { ends } = await through(context);
    ends[1 - from].wsi.pause();
    ends[from].send(new Uint8Array(8 << 20));
    await network.idle();
    assert.ok(ends[from].wsi.buffered > 7 << 20);
    ends[1 - from].wsi.resume();
    await ends[1 - from].read(8 << 20);
  });
}

testOn(ALL_DRIVERS, "bytes sent before the upstream is picked are kept", async ({ context }) => {
  const upstream = await Peer.listen({ context });
  const picked = Promise.withResolvers();
  const { port } = await listen({
    context,
    port: 0,
    roles: [rawProxy({ to: () => picked.promise })],
  });
  const client = await Peer.dial({ context, port });
  client.send("early");
  client.wsi.end();
  await until(() => context.metrics.counter("read_bytes_total").value === 5);
  picked.resolve({ port: upstream.port });
  assert.equal(await (await upstream.accept()).readToEnd(), "early");
});

testOn(MEMORY, "an upstream that refuses resets the client", async ({ context }) => {
  context.log.level = "silent";
  const { port } = await listen({ context, port: 0, roles: [rawProxy({ to: { port: 9 } })] });
  const client = await Peer.dial({ context, port });
  assert.equal((await until(() => client.reason)).code, "reset");
});

testOn(MEMORY, "traffic either way holds the idle timeout off", async ({ context, network }) => {
  const { ends } = await through(context, { idleTimeout: 1000 });
  for (const end of [...ends, ...ends]) {
    await network.advance(800);
    end.send("x");
  }
  assert.equal(ends[0].reason, undefined);
  await network.advance(1200);
  assert.deepEqual(ends.map((end) => end.reason.code), ["reset", "reset"]);
});

testOn(MEMORY, "a proxy keeps to its client's rate limit", async ({ context, network }) => {
  const { ends } = await through(context, { rateLimit: { writeRate: 1000, writeBurst: 100 } });
  ends[1].send(new Uint8Array(5000));
  await network.advance(2000);
  assert.equal(ends[0].bytes.length, 2100);
});

testOn(REAL_DRIVERS, "a proxy ends TLS and starts it again", async ({ context }) => {
  const authority = new Authority();
  const trust = { ca: authority.cert };
  const upstream = await Peer.listen({ context, tls: authority.issue() });
  const roles = [rawProxy({ to: { port: upstream.port, tls: trust } })];
  const { port } = await listen({ context, port: 0, tls: authority.issue(), roles });
  const client = await Peer.dial({ context, port, tls: trust });
  client.send("ping");
  const server = await upstream.accept();
  server.send(await server.read(4));
  assert.equal(`${await client.read(4)}`, "ping");
});

Deno.test("an upstream with no port is refused before any client comes", () => {
  assert.throws(() => rawProxy({ to: { host: "localhost" } }), /needs a "port"/);
  assert.throws(() => rawProxy({}), /"to"/);
});

Deno.test("the environment's proxy is for clients, and never for an upstream", async () => {
  await using child = script(`
    import { listen } from "@netrole/net";
    import { connect, rawProxy, serve } from "@netrole/raw";
    await using socks = await serve({ port: 0, open: (socket) => socket.terminate() });
    for (const name of ["no_proxy", "NO_PROXY"]) Deno.env.delete(name);
    Deno.env.set("socks_proxy", "127.0.0.1:" + socks.port);
    await using upstream = await serve({ port: 0, open: (socket) => socket.send("x") });
    const resolver = { lookup: async () => ["127.0.0.1"] };
    const to = { host: "upstream.test", port: upstream.port, resolver };
    await using proxy = await listen({ port: 0, roles: [rawProxy({ to })] });
    console.log(await connect(to).then(() => "direct", () => "proxied"));
    await using socket = await connect({ port: proxy.port });
    console.log((await socket.read()).length);
  `);
  assert.deepEqual(await child.exited, { code: 0, stdout: "proxied\n1\n", stderr: "" });
});
