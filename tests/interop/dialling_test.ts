import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { MemoryNetwork } from "@netrole/core/memory";
import { createClient } from "@netrole/fetch";
import { serve } from "@netrole/hono";
import { connectTunnel } from "@netrole/h1";
import { createResolver } from "@netrole/net";
import { REAL_DRIVERS, testOn } from "../support/drivers.ts";
import { needs, testWith } from "../support/needs.ts";
import { Peer } from "../support/peer.ts";
import { Child, freePort, listening, scratch, script } from "../support/processes.ts";
import { ca, identity } from "../support/tls.ts";

const DNSMASQ = [needs.linux(), needs.program("dnsmasq")];
const PROXIES = [needs.linux(), needs.program("microsocks"), needs.program("tinyproxy")];

async function dnsmasq() {
  const port = freePort();
  const child = new Child("dnsmasq", [
    ...["--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--log-queries"],
    ...[`--port=${port}`, "--listen-address=127.0.0.1", "--bind-interfaces", "--local=/test/"],
    "--host-record=both.test,127.0.0.1,::1,60",
    "--host-record=four.test,127.0.0.1,60",
    "--host-record=printer.test,192.0.2.7,2001:db8::7,60",
    "--cname=alias.test,four.test",
  ]);
  await listening(port);
  return Object.assign(child, {
    server: `127.0.0.1:${port}`,
    /** How often a question has been asked. A last one of its own shows that the log is whole. */
    async asked(question) {
      const marker = `${crypto.randomUUID()}.test`;
      await createResolver({ servers: [this.server] }).lookup(marker, { family: 4 });
      await child.waitFor(marker);
      return child.stderr.split(`query${question} `).length - 1;
    },
  });
}

testWith(DNSMASQ, "dnsmasq gives addresses, aliases and names", async () => {
  await using dns = await dnsmasq();
  const resolver = createResolver({ servers: [dns.server] });
  assert.deepEqual(await resolver.lookup("Printer.test."), ["2001:db8::7", "192.0.2.7"]);
  assert.deepEqual(await resolver.lookup("alias.test"), ["127.0.0.1"]);
  assert.deepEqual(await resolver.lookup("missing.test"), []);
  assert.deepEqual(await resolver.reverse("192.0.2.7"), ["printer.test"]);
  assert.deepEqual(await resolver.reverse("2001:db8::7"), ["printer.test"]);
});

testWith(DNSMASQ, "an answer is shared and kept for its TTL, within the cache's size", async () => {
  await using dns = await dnsmasq();
  await using network = new MemoryNetwork();
  const resolver = createResolver({
    servers: [dns.server],
    context: network.context,
    maxEntries: 2,
  });
  const ask = (name = "four.test") => resolver.lookup(name, { family: 4 });
  await Promise.all([ask(), ask(), ask()]);
  await network.advance(59_000);
  await ask();
  assert.equal(await dns.asked("[A] four.test"), 1);
  await network.advance(1000);
  await ask();
  assert.equal(await dns.asked("[A] four.test"), 2);
  for (const name of ["missing.test", "missing.test", "both.test", "four.test"]) await ask(name);
  assert.deepEqual([await dns.asked("[A] missing.test"), await dns.asked("[A] four.test")], [1, 3]);
});

testWith(DNSMASQ, "a silent name server is passed over, or named in the error", async () => {
  await using dns = await dnsmasq();
  await using socket = createSocket("udp4");
  await new Promise((resolve) => socket.bind(0, "127.0.0.1", resolve));
  const silent = `127.0.0.1:${socket.address().port}`;
  const resolver = createResolver({ servers: [silent, dns.server], timeout: 300 });
  assert.deepEqual(await resolver.lookup("four.test"), ["127.0.0.1"]);
  await assert.rejects(createResolver({ servers: [silent], timeout: 50 }).lookup("four.test"), {
    code: "dns_failed",
    message: new RegExp(`No name server answered. ${silent}: .*ETIMEOUT`),
  });
});

testOn(REAL_DRIVERS, "a name from dnsmasq is dialled on the family that works", async (test) => {
  const { context } = test;
  await using dns = await dnsmasq();
  const resolver = createResolver({ servers: [dns.server], context });
  const { listener, port } = await Peer.listen({ context });
  const options = { context, resolver, host: "both.test", port };
  const { wsi } = await Peer.dial(options);
  assert.equal(wsi.remoteAddress.hostname, "127.0.0.1");
  await listener.close({ signal: AbortSignal.abort() });
  await assert.rejects(Peer.dial(options), /\[::1\]:\d+: .* 127\.0\.0\.1:\d+: Nothing listens/);
}, DNSMASQ);

async function microsocks() {
  const port = freePort();
  const child = new Child("microsocks", [
    "-i",
    "127.0.0.1",
    "-p",
    `${port}`,
    "-u",
    "me",
    "-P",
    "s3",
  ]);
  await listening(port);
  return Object.assign(child, { url: (user = "me:s3@") => `socks5://${user}127.0.0.1:${port}` });
}

async function tinyproxy() {
  using folder = scratch();
  const port = freePort();
  const config = `Port ${port}\nListen 127.0.0.1\nTimeout 30\nMaxClients 20\nBasicAuth me s3\n`;
  Deno.writeTextFileSync(`${folder.path}/conf`, config);
  const child = new Child("tinyproxy", ["-d", "-c", `${folder.path}/conf`]);
  await listening(port);
  return Object.assign(child, { url: (user = "me:s3@") => `http://${user}127.0.0.1:${port}` });
}

for (const [start, refused] of [[microsocks, "refused"], [tinyproxy, "proxy_failed"]]) {
  testOn(REAL_DRIVERS, `${start.name} carries a connection, or says why not`, async (test) => {
    const { context } = test;
    await using proxy = await start();
    const { listener, port, accept } = await Peer.listen({ context });
    const dial = (url, host) =>
      Peer.dial({ context, host, port, proxy: url, tunnel: connectTunnel });
    for (const host of ["127.0.0.1", "localhost"]) {
      const near = await dial(proxy.url(), host);
      const far = await accept();
      assert.notEqual(near.wsi.remoteAddress.port, port);
      const payload = crypto.getRandomValues(new Uint8Array(65_536));
      near.send(payload);
      far.send(await far.read(payload.length));
      assert.deepEqual(new Uint8Array(await near.read(payload.length)), payload);
    }
    await assert.rejects(dial(proxy.url("me:no@")), {
      code: "proxy_auth_failed",
      message: /refused/,
    });
    await assert.rejects(dial(proxy.url("")), {
      code: "proxy_auth_failed",
      message: /wants a user/,
    });
    await listener.close({ signal: AbortSignal.abort() });
    await assert.rejects(dial(proxy.url()), { code: refused });
  }, PROXIES);
}

testOn(["portable"], "a proxy that is allowed opens no host that is not", async ({ context }) => {
  const proxy = await Peer.listen({ context });
  await using child = script(
    `import { dial } from "@netrole/net";
     await dial({ port: 1, proxy: "socks5://127.0.0.1:${proxy.port}" }, { data: () => 0 }, null)
       .catch((error) => console.log(error.code));`,
    [`--allow-net=127.0.0.1:${proxy.port}`],
  );
  assert.equal((await child.exited).stdout, "permission_denied\n");
  assert.equal(proxy.peers.length, 0);
});

testOn(REAL_DRIVERS, "a local address or name server needs permission", async (test) => {
  const { port } = await Peer.listen({ context: test.context });
  await using child = script(
    `import { createContext, createResolver, dial } from "@netrole/net";
     const context = createContext({ driver: "${test.driver}" });
     await dial({ context, port: ${port}, localAddress: "127.0.0.5" }, { data: () => 0 }, null)
       .catch((error) => console.log(error.code));
     await createResolver({ servers: ["127.0.0.5:${port}"] }).lookup("a.test")
       .catch((error) => console.log(error.message));`,
    [`--allow-net=127.0.0.1:${port}`, "--allow-ffi", "--allow-sys=networkInterfaces"],
  );
  assert.match((await child.exited).stdout, /^permission_denied\n.*It needs --allow-net/);
});

for (const start of [microsocks, tinyproxy]) {
  testOn(
    REAL_DRIVERS,
    `fetch goes through ${start.name}, which alone gets its password`,
    async (t) => {
      const { context } = t;
      await using proxy = await start();
      const fetch = async (request, { version, tls }) => {
        const password = request.headers.get("proxy-authorization");
        return Response.json([version, !!tls, password, (await request.bytes()).length]);
      };
      const { port } = await serve({ context, port: 0, tls: identity, allowPlain: true, fetch });
      const init = { method: "POST", body: new Uint8Array(1e6) };
      for (const [scheme, version] of [["http", "1.1"], ["https", "1.1"], ["https", "2"]]) {
        const url = `${scheme}://localhost:${port}`, options = { context, version, tls: { ca } };
        await using client = createClient({ ...options, proxy: proxy.url() });
        const answer = await (await client.fetch(url, init)).json();
        assert.deepEqual(answer, [version, scheme === "https", null, 1e6]);
        await using stranger = createClient({ ...options, proxy: proxy.url("me:no@") });
        await assert.rejects(stranger.fetch(url), { code: "proxy_auth_failed" });
      }
    },
    PROXIES,
  );
}
