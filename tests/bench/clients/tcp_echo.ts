/**
 * Both ends of a TCP proxy: an echo server, and clients that each keep one block in flight through
 * the proxy and compare every byte that comes back. It counts the bytes that the proxy has carried.
 *
 * Arguments: PROXY_PORT CONNECTIONS BLOCK_SIZE
 */

import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import type { Role } from "@netrole/core";
import { dial, listen } from "@netrole/net";
import { answerCounts, fail } from "./counts.ts";

const [port, connections, size] = Deno.args.map(Number);
let carried = 0;

const echo: Role = { name: "echo", data: (wsi, bytes) => (wsi.write(bytes), bytes.length) };

const client: Role<{ block: Uint8Array; at: number }> = {
  name: "load",
  open: (wsi) => wsi.write(wsi.data.block),
  data(wsi, bytes): number {
    const { block, at } = wsi.data;
    if (Buffer.compare(bytes, block.subarray(at, at + bytes.length))) {
      fail("Wrong bytes came back.");
    }
    carried += 2 * bytes.length;
    wsi.data.at = (at + bytes.length) % size;
    if (wsi.data.at === 0) wsi.write(block);
    return bytes.length;
  },
  closed: (_wsi, reason) => fail(`A connection closed: ${reason.message}`),
};

const upstream = await listen({
  port: 0,
  roles: [{ name: "echo", bind: () => ({ accept: (wsi) => wsi.become(echo, undefined) }) }],
});
console.log(`Listening on tcp://127.0.0.1:${upstream.port}`);

// The proxy starts once it knows the upstream's port, and HAProxy does not say when it is ready.
for (let opened = 0, refusals = 0; opened < connections;) {
  await dial({ port }, client, { block: randomBytes(size), at: 0 }).then(
    () => opened++,
    (error) => refusals++ < 200 ? delay(50) : fail(error.message),
  );
}
answerCounts(() => carried);
