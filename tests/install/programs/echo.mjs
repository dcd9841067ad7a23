// A WebSocket server and client. The message is long enough to be masked in WebAssembly.

import assert from "node:assert/strict";
import { NetroleError } from "@netrole/core";
import { connect, HandshakeError, serve } from "@netrole/ws";

let instances = 0;
WebAssembly.Instance = new Proxy(WebAssembly.Instance, {
  construct: (Instance, args) => (instances++, new Instance(...args)),
});

const server = await serve({ port: 0, message: (socket, data) => socket.send(data) });
const socket = await connect(`ws://127.0.0.1:${server.port}`);
const text = "0123456789".repeat(5000);
socket.send(text);
assert.equal((await socket[Symbol.asyncIterator]().next()).value, text);
assert.equal(instances, 1);
await socket[Symbol.asyncDispose]();
await server[Symbol.asyncDispose]();

assert.ok(HandshakeError.prototype instanceof NetroleError, "there are two copies of core");
await assert.rejects(serve({ port: -1 }), { name: "UsageError" });
console.log("ok");
