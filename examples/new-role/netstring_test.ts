// A role does no I/O, so its tests need no socket, and a minute takes no time.

import assert from "node:assert/strict";
import { MemoryNetwork } from "@netrole/core/memory";
import { dial, listen } from "@netrole/net";
import { netstring, send } from "./netstring.ts";

/** Sends `input` to an echo server, and gives a client whose `data` is all that came back. */
async function exchange(network, input) {
  const { context } = network;
  await listen({ context, port: 7, roles: [netstring({ message: send, maxLength: 12 })] });
  const client = await dial({ context, port: 7 }, {
    name: "recorder",
    data: (wsi, bytes) => (wsi.data += String.fromCharCode(...bytes), bytes.length),
  }, "");
  client.write(new TextEncoder().encode(input));
  await network.idle();
  return client;
}

Deno.test("messages come whole, however the input is cut", async () => {
  for (const chunkSize of [1, 2, 3, 1000]) {
    await using network = new MemoryNetwork({ chunkSize });
    const client = await exchange(network, "5:hello,0:,12:1:a,1:b,1:c,,4:ha");
    assert.equal(client.data, "5:hello,0:,12:1:a,1:b,1:c,,");
  }
});

Deno.test("a bad or oversized message ends the connection, after the earlier answers", async () => {
  for (const bad of ["13", ":,", "1;", "1:ab", "0000000000"]) {
    await using network = new MemoryNetwork();
    const client = await exchange(network, `2:ok,${bad}`);
    assert.deepEqual([client.data, client.state], ["2:ok,", "closed"], bad);
  }
});

Deno.test("a minute with no whole message ends the connection", async () => {
  await using network = new MemoryNetwork();
  const client = await exchange(network, "5:hel");
  await network.advance(59_000);
  assert.equal(client.state, "established");
  await network.advance(2000);
  assert.equal(client.state, "closed");
});

Deno.test("a misspelt option is refused by name", () => {
  assert.throws(() => netstring({ message: send, maxLenght: 1 }), /Did you mean "maxLength"/);
});
