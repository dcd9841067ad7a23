// What the runtime keeps of peers that are gone. Each script has a heap of its own.

import assert from "node:assert/strict";
import { REAL_DRIVERS, testOn } from "../../tests/support/drivers.ts";
import { script } from "../../tests/support/processes.ts";
import { identity } from "../../tests/support/tls.ts";

/** The bytes of heap that outlast each call of `once`, which `source` defines. */
async function keptByEach(driver, count, source) {
  const program = `
    import { createContext } from "@netrole/net";
    const context = createContext({ driver: "${driver}", logLevel: "silent" });
    ${source}
    async function heapAfter(from) {
      for (let n = from; n < from + ${count}; n++) await once(n);
      await new Promise((resolve) => setTimeout(resolve, 50));
      gc();
      return Deno.memoryUsage().heapUsed;
    }
    const warm = await heapAfter(0);
    console.log((await heapAfter(${count}) - warm) / ${count});
    Deno.exit();`;
  await using child = script(program, ["-A", "--v8-flags=--expose-gc"]);
  const { stdout, stderr } = await child.exited;
  assert.match(stdout, /\d/, stderr);
  return parseFloat(stdout);
}

testOn(REAL_DRIVERS, "a TLS handshake that the client gives up is let go", async ({ driver }) => {
  const source = `
    import { Duplex } from "node:stream";
    import { connect } from "node:tls";
    import { serve } from "@netrole/raw";
    const { port } = await serve({ context, port: 0, tls: ${
    JSON.stringify(identity)
  }, message() {} });
    const hello = await new Promise((write) => connect({ socket: new Duplex({ read() {}, write }) }));
    async function once() {
      using client = await Deno.connect({ hostname: "127.0.0.1", port });
      await client.write(hello);
      await client.closeWrite();
      while (await client.read(new Uint8Array(4096)));
    }`;
  // A session is 10 KB. Deno 2.8's node:net keeps under 2 KB of any connection.
  const kept = await keptByEach(driver, 200, source);
  assert.ok(kept < 5000, `${kept} bytes`);
});

testOn(REAL_DRIVERS, "nothing is kept of an address that was sent to", async ({ driver }) => {
  const source = `
    import { bindUdp } from "@netrole/raw";
    const socket = await bindUdp({ context, port: 0 });
    async function once(n) {
      socket.send("", { ...socket.address, hostname: "127.1." + (n >> 8) + "." + (n & 255) });
      if (n % 256 === 0) await new Promise((resolve) => setTimeout(resolve));
    }`;
  const kept = await keptByEach(driver, 8192, source);
  assert.ok(kept < 100, `${kept} bytes`);
});
