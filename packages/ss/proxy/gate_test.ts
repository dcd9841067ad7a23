import assert from "node:assert/strict";
import { statSync } from "node:fs";
import { REAL_DRIVERS, testOn } from "../../../tests/support/drivers.ts";
import { needs, testWith } from "../../../tests/support/needs.ts";
import { scratch, script } from "../../../tests/support/processes.ts";
import { Peer } from "../../../tests/support/peer.ts";
import { origins } from "../../../tests/support/ss_proxy.ts";
import { authority, ca, identity } from "../../../tests/support/tls.ts";
import { connectProxy } from "./client.ts";
import { serveProxy } from "./mod.ts";
import { ProcTables } from "./socket_owners.ts";

const abstract = () => `@netrole-test-${crypto.randomUUID()}`;

async function greeting(context, address, options) {
  await using client = connectProxy({ context, address, retry: { conceal: 0 }, ...options });
  return (await client.request("mintest")).text();
}

testOn(REAL_DRIVERS, "a socket file is for its own user alone", async ({ context }) => {
  using folder = scratch();
  const { streams } = await origins(context);
  await using proxy = await serveProxy({ streams, address: `${folder.path}/ss.sock` });
  assert.equal(statSync(proxy.address).mode & 0o777, 0o600);
  assert.equal(await greeting(context, proxy.address), "hello");
}, [needs.unix()]);

testOn(["linux"], "an abstract socket admits by the peer's credentials", async ({ context }) => {
  const { streams } = await origins(context);
  await using own = await serveProxy({ streams, address: abstract() });
  assert.equal(await greeting(context, own.address), "hello");
  await using other = await serveProxy({ streams, address: abstract(), users: [Deno.uid() + 1] });
  await assert.rejects(greeting(context, other.address), /hung up without an answer/);
  await using secure = await serveProxy({ streams, address: abstract(), tls: identity });
  assert.equal(await greeting(context, secure.address, { tls: { ca } }), "hello");
});

testOn(
  ["portable"],
  "with no way to check, an abstract socket needs leave",
  async ({ context }) => {
    const { streams } = await origins(context);
    await assert.rejects(serveProxy({ streams, address: abstract() }), /Only the Linux driver/);
    await using proxy = await serveProxy({ streams, address: abstract(), users: "any" });
    assert.equal(await greeting(context, proxy.address), "hello");
  },
  [needs.linux()],
);

for (const address of ["127.0.0.1:0", "[::1]:0"]) {
  testOn(
    REAL_DRIVERS,
    `${address} admits by the owner of the peer's socket`,
    async ({ context }) => {
      const { streams } = await origins(context);
      await using own = await serveProxy({ streams, address });
      assert.equal(await greeting(context, own.address), "hello");
      await using other = await serveProxy({ streams, address, users: [Deno.uid() + 1] });
      await assert.rejects(greeting(context, other.address), { name: "ConnectionError" });
    },
    [needs.linux(), address.startsWith("[") && needs.ipv6()],
  );
}

testOn(["memory"], "TCP beyond loopback needs certificates or the flag", async ({ context }) => {
  const { streams } = await origins(context);
  const open = (options) => serveProxy({ streams, address: "0.0.0.0:0", ...options });
  const optional = { ...identity, ca, clientCertificate: "optional" };
  for (const tls of [undefined, identity, optional]) {
    await assert.rejects(open({ tls }), /allowRemote/);
  }
  for (const options of [{ allowRemote: true }, { tls: { ...identity, ca } }]) {
    assert.match((await open(options)).address, /^0\.0\.0\.0:\d+$/);
  }
});

testOn(REAL_DRIVERS, "with a ca, only a client with a certificate gets in", async ({ context }) => {
  const { streams, requests } = await origins(context);
  await using proxy = await serveProxy({
    streams,
    address: "127.0.0.1:0",
    tls: { ...identity, ca },
  });
  await assert.rejects(greeting(context, proxy.address, { tls: { ca } }), {
    name: "ConnectionError",
  });
  assert.deepEqual(requests, []);
  const tls = { ca, ...authority.issue() };
  assert.equal(await greeting(context, proxy.address, { tls }), "hello");
});

testOn(["portable"], "without FFI, /proc tells the owner of a socket", async ({ context }) => {
  const server = await Peer.listen({ context });
  const { wsi } = await Peer.dial({ context, port: server.port });
  const tables = new ProcTables(Deno.uid());
  assert.equal(await tables.ownerOf(wsi.localAddress, wsi.remoteAddress), Deno.uid());
  assert.equal(
    await tables.ownerOf({ ...wsi.localAddress, port: 0 }, wsi.remoteAddress),
    undefined,
  );
}, [needs.linux()]);

testWith([needs.linux()], "with no way to check, loopback TCP needs leave", async () => {
  await using child = script(
    `import { createStreams } from "@netrole/ss";
    import { parsePolicy } from "@netrole/ss/policy";
    import { serveProxy } from "@netrole/ss/proxy";
    const streams = await createStreams({ policy: parsePolicy({ s: [] }) });
    for (const users of [undefined, [0], "any"]) {
      const serving = serveProxy({ streams, address: "127.0.0.1:0", users });
      console.log(await serving.then((it) => it.close().then(() => "open"), (it) => it.code));
    }`,
    ["--allow-net"],
  );
  const { stdout, stderr } = await child.exited;
  assert.equal(stdout, "invalid_option\ninvalid_option\nopen\n", stderr);
});
