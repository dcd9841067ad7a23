import { Buffer } from "node:buffer";
import { provide, serve } from "@netrole/webfuse";
import { connect } from "@netrole/ws";
import { binary, handshake, takeFrame } from "../../support/frames.ts";
import { words } from "../../support/h2.ts";
import { call } from "../../support/webfuse.ts";
import { never, SERVED, size, times, wait, watch, whole } from "../trial.ts";

const HELLO = handshake({ "Sec-WebSocket-Protocol": "webfuse2" });
const RESPONSE = 0x80;

/** The service's view of a provider that has `operations`. */
async function lent(operations, { context, network }) {
  const server = await serve({ context, port: 0 });
  const filesystem = { getattr: () => ({ mode: 0o100644 }), open() {}, ...operations };
  await provide(`ws://127.0.0.1:${server.port}`, filesystem, { context });
  await network.idle();
  return server.filesystem;
}

export default {
  "webfuse: A message": size(/EOVERFLOW/, async (n, tools) => {
    const remote = await lent({ write: (_path, _file, _offset, data) => data.length }, tools);
    const file = await remote.open("/a", 1, call);
    return whole(await remote.write("/a", file, 0, new Uint8Array(n), call), n);
  }, { far: 4, slack: 64 }),
  "webfuse: One read": size(/EINVAL/, async (n, tools) => {
    const remote = await lent({ read: (_path, _file, _at, size) => new Uint8Array(size) }, tools);
    const file = await remote.open("/a", 0, call);
    return whole((await remote.read("/a", file, 0, n, call)).length, n);
  }),
  "webfuse: Wait for a call": wait(/ETIMEDOUT|EIO/, async ({ context, say }) => {
    const server = await serve({ context, port: 0 });
    await say(server, HELLO);
    return watch(server.filesystem.getattr("/a", undefined, call));
  }),
  "webfuse: Requests that a provider runs at once": size(/^\d+ of/, async (n, tools) => {
    let running = 0;
    const { promise, resolve } = Promise.withResolvers();
    const remote = await lent({ readlink: () => (running++, promise) }, tools);
    times(n, () => watch(remote.readlink("/a", call)));
    await tools.network.idle();
    resolve("b");
    return whole(running, n);
  }),
  "webfuse: A token": size(/^1008$/, async (n, tools) => {
    let length;
    const authenticator = (token) => (length = token.length, true);
    const server = await serve({ context: tools.context, port: 0, authenticator });
    const peer = await tools.say(server, HELLO);
    await peer.readThrough("\r\n\r\n");
    const question = takeFrame(peer).payload;
    question[4] |= RESPONSE;
    peer.send(binary(Buffer.concat([question, words(n), Buffer.alloc(n, "a")])));
    await tools.network.idle();
    return takeFrame(peer)?.payload.readUInt16BE() ?? whole(length, n);
  }),
  "webfuse: Wait for a token": wait(/^1008$/, async ({ context, network }) => {
    const { port } = await serve({ context, port: 0, authenticator: never });
    const socket = await connect(`ws://127.0.0.1:${port}`, { context, protocols: ["webfuse2"] });
    await network.idle();
    return watch(socket.closed.then(({ code }) => code));
  }),
  "webfuse: Providers yet to give a token": size(/cut/, async (n, { context, say }) => {
    const server = await serve({ context, port: 0, authenticator: never });
    const oldest = await say(server, HELLO);
    while (--n > 0) await say(server, HELLO);
    return oldest.ended || oldest.reason ? "cut" : oldest.text.includes(" 101 ") && SERVED;
  }),
  "webfuse: Tokens that are checked at once": size(/ 503 /, async (n, { context, say }) => {
    const server = await serve({ context, port: 0, authenticator: never, authHeader: "x-token" });
    const hello = handshake({ "Sec-WebSocket-Protocol": "webfuse2", "X-Token": "a" });
    while (--n > 0) await say(server, hello);
    return (await say(server, hello)).text || SERVED;
  }),
};
