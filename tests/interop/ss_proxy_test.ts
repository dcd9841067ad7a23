import assert from "node:assert/strict";
import { chmodSync, existsSync, writeFileSync } from "node:fs";
import { createStreams } from "@netrole/ss";
import { protocols } from "@netrole/ss/all";
import { serveProxy } from "@netrole/ss/proxy";
import { connectProxy } from "@netrole/ss/proxy/client";
import { REAL_DRIVERS, testOn, until } from "../support/drivers.ts";
import { needs } from "../support/needs.ts";
import * as processes from "../support/processes.ts";
import { CASES, PEERS, startPeer } from "../support/ss_peers.ts";
import { hex, origins, text } from "../support/ss_proxy.ts";
import { authority, ca, identity } from "../support/tls.ts";

const { appArgs, Child, freePort, listening, ROOT, run, scratch, script } = processes;

for (const peer of PEERS) {
  for (const [name, check] of Object.entries(CASES)) {
    testOn(REAL_DRIVERS, `${peer.name}, proxied: ${name}`, async ({ context }) => {
      using folder = scratch();
      await using server = await startPeer(peer);
      await using direct = await createStreams({ context, policy: server.policy, protocols });
      await using proxy = await serveProxy({ streams: direct, address: `${folder.path}/ss` });
      await using streams = connectProxy({ context, address: proxy.address });
      await check({ streams, server });
    }, [...peer.missing, needs.unix()]);
  }
}

testOn(REAL_DRIVERS, "a stream outlives a proxy that is killed", async ({ context }) => {
  using folder = scratch();
  const [address, file] = [`${folder.path}/ss`, `${folder.path}/policy.json`];
  const { echo } = (await origins(context)).streams.policy.streams;
  const s = [{ echo: { endpoint: "127.0.0.1", port: echo.port, protocol: "ws" } }];
  writeFileSync(file, JSON.stringify({ s }));
  await using streams = connectProxy({ context, address, retry: { backoff: [20] } });
  const stream = streams.create("echo");
  for (const word of ["first", "second"]) {
    stream.send(word);
    const args = appArgs("ss", ["proxy", "--policy", file, "--listen", address]);
    await using proxy = new Child(Deno.execPath(), args);
    assert.equal(text(await stream.read()), word);
    proxy.kill();
    await stream.until("UPSTREAM_LINK_RETRY");
  }
}, [needs.unix()]);

testOn(REAL_DRIVERS, "a client reaches the proxy through microsocks, with TLS", async (setup) => {
  const { context } = setup;
  const { streams } = await origins(context);
  const { address } = await serveProxy({
    streams,
    address: "127.0.0.1:0",
    tls: { ...identity, ca },
  });
  const port = freePort();
  await using socks = new Child("microsocks", ["-i", "127.0.0.1", "-p", `${port}`]);
  await listening(port);
  const [tls, proxy] = [{ ca, ...authority.issue() }, `socks5://127.0.0.1:${port}`];
  await using client = connectProxy({ context, address, tls, proxy });
  assert.equal((await client.request("mintest")).text(), "hello");
  await socks.waitFor(address);
}, [needs.program("microsocks")]);

testOn(REAL_DRIVERS, "streams outlive a serial line that is unplugged", async ({ context }) => {
  using folder = scratch();
  const ends = ["a", "b"].map((name) => `${folder.path}/${name}`);
  async function plugIn() {
    const cable = new Child("socat", ends.map((end) => `pty,raw,echo=0,link=${end}`));
    await until(() => ends.every((end) => existsSync(end)));
    return cable;
  }
  await using cable = await plugIn();
  const { streams } = await origins(context);
  const [near, far] = ends.map((file) => ({ file, baudRate: 115_200 }));
  await using _proxy = await serveProxy({ streams, line: far });
  await using client = connectProxy({ context, line: near, retry: { backoff: [50] } });
  const stream = client.create("echo");
  const long = "0123456789a".repeat(5000);
  stream.send(long);
  assert.equal(text(await stream.read()), long);
  // On this signal socat removes its links, so that they cannot lead to another's terminal.
  cable.kill("SIGTERM");
  await Promise.all([cable.exited, stream.until("DISCONNECTED")]);
  await using _again = await plugIn();
  stream.send("back");
  assert.equal(text(await stream.read()), "back");
}, [needs.linux(), needs.program("socat")]);

testOn(["linux"], "another user gets in only when named", async ({ context }) => {
  using folder = scratch();
  chmodSync(folder.path, 0o755);
  const { streams } = await origins(context);
  const NOBODY = 65_534;
  const input = hex("aa0010 01 00000001 1dcd6500 6d696e74657374");
  const name = `netrole-test-${crypto.randomUUID()}`;
  const kinds = [["UNIX", `${folder.path}/ss`], ["ABSTRACT", `@${name}`], ["TCP", "127.0.0.1:0"]];
  for (const [kind, address] of kinds) {
    for (const users of [undefined, [NOBODY]]) {
      await using proxy = await serveProxy({ streams, address, users });
      const target = `${kind}-CONNECT:${proxy.address.replace("@", "")}`;
      await using socat = new Child("socat", ["-", target], { uid: NOBODY, gid: NOBODY });
      await socat.write(input).catch(() => {});
      if (users) await socat.waitFor(/,mintest/);
      else assert.equal((await socat.exited).stdout, "");
    }
  }
}, [needs.root(), needs.program("socat")]);

testOn(
  ["portable"],
  "a client needs only its socket, and exits when its streams rest",
  async (setup) => {
    using folder = scratch();
    const { streams } = await origins(setup.context);
    const { address } = await serveProxy({ streams, address: `${folder.path}/ss` });
    // Deno 2.8 does not count a Unix socket as network access.
    const net = Deno.version.deno.startsWith("2.8.") ? [] : [`--allow-net=unix:${address}`];
    for (
      const permissions of [[`--allow-read=${address}`, `--allow-write=${address}`, ...net], ["-A"]]
    ) {
      await using child = script(
        `import { connectProxy } from "@netrole/ss/proxy/client";
       const streams = connectProxy({ address: "${address}" });
       streams.create("echo");
       for await (const bytes of streams.create("mintest").messages()) console.log(bytes.length);`,
        permissions,
      );
      assert.deepEqual(await child.exited, { code: 0, stdout: "5\n", stderr: "" });
    }
  },
  [needs.unix()],
);

Deno.test("the client loads no policy code and no protocol", async () => {
  const { stdout } = await run(Deno.execPath(), ["info", "--json", "packages/ss/proxy/client.ts"], {
    cwd: ROOT,
  });
  const { roots, modules } = JSON.parse(stdout);
  const loaded = new Set(roots);
  for (const url of loaded) {
    const { dependencies = [] } = modules.find(({ specifier }) => specifier === url) ?? {};
    for (const { code } of dependencies) if (code) loaded.add(code.specifier);
  }
  assert([...loaded].some((url) => url.endsWith("/ss/front_stream.ts")));
  const allowed = /^node:|\/packages\/((core|sys|net)\/|ss\/(proxy\/)?\w+\.ts$)/;
  assert.deepEqual([...loaded].filter((url) => !allowed.test(url)), []);
});
