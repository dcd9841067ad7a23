import assert from "node:assert/strict";
import { createStreams } from "@netrole/ss";
import { protocols } from "@netrole/ss/all";
import { serve } from "@netrole/raw";
import { REAL_DRIVERS, testOn, within } from "../support/drivers.ts";
import { needs } from "../support/needs.ts";
import { Child, freePort, listening, script } from "../support/processes.ts";
import { CASES, PEERS, startPeer } from "../support/ss_peers.ts";
import { policyOf } from "../support/ss_client.ts";

for (const peer of PEERS) {
  for (const [name, run] of Object.entries(CASES)) {
    testOn(REAL_DRIVERS, `${peer.name}: ${name}`, async ({ context }) => {
      await using server = await startPeer(peer);
      await using streams = await createStreams({ context, policy: server.policy, protocols });
      await run({ streams, server });
    }, peer.missing);
  }
}

for (const peer of PEERS) {
  testOn(["portable"], `${peer.name} is reached through microsocks`, async ({ context }) => {
    const port = freePort();
    await using server = await startPeer(peer);
    await using streams = await createStreams({ context, policy: server.policy, protocols });
    streams.overlay({ s: [{ echo: { "via-socks5": `127.0.0.1:${port}` } }] });
    const stream = streams.create("echo");
    stream.send("hello");
    await stream.until("UNREACHABLE");
    await using _socks = new Child("microsocks", ["-i", "127.0.0.1", "-p", `${port}`]);
    await listening(port);
    assert.equal(new TextDecoder().decode(await stream.read()), "hello");
    // An echo can overtake the acknowledgement, which must come before the proxy goes.
    await stream.close();
  }, [...peer.missing, needs.program("microsocks")]);
}

testOn(["linux"], "the attr keys mark a connection", async ({ context }) => {
  await using server = await serve({ context, port: 0, message() {} });
  const marks = {
    attr_low_latency: true,
    attr_high_reliability: true,
    attr_high_throughput: true,
    attr_priority: 3,
  };
  const policy = policyOf({
    marked: { protocol: "raw", port: server.port, nailed_up: true, ...marks },
  });
  await using streams = await createStreams({ context, policy, protocols });
  await streams.create("marked").until("CONNECTED");
  await using ss = new Child("ss", ["-tn", "--tos", `dport = :${server.port}`]);
  assert.match((await ss.exited).stdout, /tos:0x1c .*class_id:0x3/);
}, [needs.program("ss")]);

for (const permission of ["--allow-net", "-A"]) {
  Deno.test(`an idle connection and an unref'd stream let the process exit [${permission}]`, async () => {
    await using server = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      () => new Response("hi"),
    );
    const here = { endpoint: "127.0.0.1", port: server.addr.port };
    const s = [{
      a: here,
      b: { ...here, protocol: "h2" },
      c: { ...here, protocol: "ws", nailed_up: true },
    }];
    await using child = script(
      `import { createStreams } from "@netrole/ss";
       import { protocols } from "@netrole/ss/all";
       import { parsePolicy } from "@netrole/ss/policy";
       const streams = await createStreams({ policy: parsePolicy(${
        JSON.stringify({ s })
      }), protocols });
       streams.create("c").unref();
       for (const type of ["a", "b", "a"]) console.log((await streams.request(type)).text());`,
      [permission],
    );
    const { code, stdout, stderr } = await within(20_000, child.exited);
    assert.deepEqual([code, stdout, stderr], [0, "hi\nhi\nhi\n", ""]);
  });
}
