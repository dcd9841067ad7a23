import assert from "node:assert/strict";
import { once } from "node:events";
import { JsonRpc } from "@netrole/raw";
import { connect, serve } from "@netrole/ws";
import { REAL_DRIVERS, testOn } from "../support/drivers.ts";

const methods = { greet: async (_params, { rpc }) => `hello ${await rpc.call("name")}` };

const servers = {
  "is read by the session": { open: (socket) => void new JsonRpc(socket, { methods }) },
  "hands messages on": {
    open(socket) {
      const { context } = socket;
      socket.data = new JsonRpc({ send: (text) => socket.send(text) }, { context, methods });
    },
    message: (socket, data) => socket.data.receive(data),
    close: (socket) => socket.data.close(),
  },
};

for (const [name, handlers] of Object.entries(servers)) {
  testOn(REAL_DRIVERS, `JSON-RPC runs on a WebSocket that ${name}`, async ({ context }) => {
    const { port } = await serve({ context, port: 0, ...handlers });
    const url = `ws://127.0.0.1:${port}`;
    const standard = new WebSocket(url);
    const closed = once(standard, "close");
    // The standard one is still connecting when the first call is made.
    for (const open of [() => standard, () => connect(url, { context })]) {
      const socket = await open();
      await using rpc = new JsonRpc(socket, { context, methods: { name: () => "client" } });
      assert.equal(await rpc.call("greet"), "hello client");
    }
    await closed;
  });
}
