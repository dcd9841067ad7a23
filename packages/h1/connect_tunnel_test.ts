import assert from "node:assert/strict";
import fc from "fast-check";
import { ConnectionError } from "@netrole/core";
import { MemoryNetwork } from "@netrole/core/memory";
import { Peer } from "../../tests/support/peer.ts";
import { connectTunnel } from "./mod.ts";

/** Dials through a proxy that gives `answer`, and then hangs up unless it is to `stay`. */
async function tunnelled(answer, { chunkSize, stay } = {}) {
  await using network = new MemoryNetwork({ chunkSize });
  const { context } = network;
  const { port, peers } = await Peer.listen({ context });
  const proxy = `http://zoë:p%40ss@127.0.0.1:${port}`;
  const outcome = Peer.dial({
    context,
    host: "2001:db8::1",
    port: 22,
    proxy,
    tunnel: connectTunnel,
  })
    .catch((error) => error);
  await network.idle();
  peers[0].send(answer);
  if (!stay) peers[0].wsi.end();
  await network.idle();
  return { outcome: await outcome, heard: peers[0].text };
}

Deno.test("a tunnel opens however the answer is split, and keeps the host's first bytes", async () => {
  const heads = fc.constantFrom(
    "HTTP/1.0 200 Connection established\r\n\r\n",
    "HTTP/1.1 200\nVia: old\n\n",
    "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 204 OK\r\nContent-Length: 3\r\n\r\n",
  );
  await fc.assert(
    fc.asyncProperty(heads, fc.integer({ min: 1, max: 100 }), async (head, chunkSize) => {
      const { outcome, heard } = await tunnelled(`${head}\r\nSSH-2.0`, { chunkSize, stay: true });
      assert.equal(outcome.text, "\r\nSSH-2.0");
      assert.equal(
        heard,
        "CONNECT [2001:db8::1]:22 HTTP/1.1\r\nHost: [2001:db8::1]:22\r\n" +
          `Proxy-Authorization: Basic ${btoa("zo\xc3\xab:p@ss")}\r\n\r\n`,
      );
    }),
    { seed: 1, numRuns: 40 },
  );
});

Deno.test("each way that a proxy says no has its code", async () => {
  for (
    const [answer, code] of [
      ["HTTP/1.1 407 Who?\r\nContent-Length: 2\r\n\r\nno", "proxy_auth_failed"],
      ["HTTP/1.1 403 Forbidden\r\n\r\n", "proxy_refused"],
      ["HTTP/1.1 502 Bad Gateway\r\n\r\n", "proxy_failed"],
      ["HTTP/1.1 200 OK\r\n", "proxy_failed"],
      ["\x05\xff", "protocol_error"],
      [`HTTP/1.1 200 OK\r\nX: ${"a".repeat(70_000)}`, "protocol_error"],
    ]
  ) assert.equal((await tunnelled(answer)).outcome.code, code);
});

Deno.test("random bytes from a proxy give a ConnectionError", async () => {
  await fc.assert(
    fc.asyncProperty(fc.uint8Array(), async (bytes) => {
      const { outcome } = await tunnelled(bytes);
      assert(outcome instanceof ConnectionError && outcome.fault === "peer", outcome);
    }),
    { seed: 1, numRuns: 50 },
  );
});
