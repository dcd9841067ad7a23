import { Buffer } from "node:buffer";
import { h2 } from "@netrole/h2";
import { dial, listen } from "@netrole/net";
import * as raw from "@netrole/raw";
import * as ws from "@netrole/ws";
import { binary, deflate, handshake, takeFrame } from "../../support/frames.ts";
import { words } from "../../support/h2.ts";
import { Peer } from "../../support/peer.ts";
import { identity } from "../../support/tls.ts";
import { never, SERVED, size, times, wait, watch, whole } from "../trial.ts";

const DEAF = { name: "deaf", open: (wsi) => wsi.pause(), data: () => 0 };
const DATAGRAM = new Uint8Array(32_768);
const why = (reason) => reason && `${reason.code}: ${reason.message}`;

/** A peer whose other end has `role`. */
async function facing(role, { context }) {
  const { port, accept } = await Peer.listen({ context });
  const wsi = await dial({ context, port }, role, undefined);
  return Object.assign(await accept(), { other: wsi });
}

/** A client that is in a WebSocket, and the server's end of it. */
async function webSocket({ context, say }, options, headers) {
  let socket;
  const server = await ws.serve({ context, port: 0, open: (it) => socket = it, ...options });
  const peer = await say(server, handshake(headers));
  peer.take();
  return { peer, socket };
}

const subscribing = (refusal, subscribe) =>
  size(refusal, async (n, tools) => (subscribe((await webSocket(tools)).socket, n), SERVED));

/** Sends the frame that `make` gives. Memory far above the limit is the server's alone. */
const wsMessage = (make, options, headers) =>
  size(/^1009$/, async (n, tools) => {
    let length;
    const message = (_socket, data) => length = data.length;
    const { peer } = await webSocket(tools, { message, ...options }, headers);
    peer.send(make(n));
    await tools.network.idle();
    return takeFrame(peer)?.payload.readUInt16BE() ?? whole(length, n);
  }, { far: 8 });

const framed = (framing, make) =>
  size(/maxLength/, async (n, { context, network, say }) => {
    let outcome;
    const message = (_socket, data) => outcome = whole(data.length, n);
    const close = (_socket, reason) => outcome ??= why(reason);
    const peer = await say(await raw.serve({ context, port: 0, framing, message, close }), make(n));
    if (peer.ended) peer.wsi.close();
    await network.idle();
    return outcome;
  }, { far: 4 });

function rpcServer(context, methods) {
  const open = (socket) => void new raw.JsonRpc(socket, { methods });
  return raw.serve({ context, port: 0, framing: raw.lines(), open });
}

const call = (id) => `{"jsonrpc":"2.0","method":"m","id":${id}}`;

export default {
  "core: Unsent bytes before congestion": size(/congested/, async (n, tools) => {
    const result = (await facing(DEAF, tools)).wsi.write(new Uint8Array(n));
    return result === "ok" ? SERVED : result;
  }, { slack: 65_536 }),
  "core: Unsent bytes": size(/overflow/, async (n, tools) => {
    const peer = await facing(DEAF, tools), piece = new Uint8Array(4096);
    for (; n > 0; n -= piece.length) peer.send(piece);
    await tools.network.idle();
    return why(peer.reason) ?? SERVED;
  }, { slack: 2 * 65_536 }),
  "core: Wait for a peer to take a byte": wait(/timeout/, async (tools) => {
    const peer = await facing(DEAF, tools);
    peer.send(new Uint8Array(2 ** 20));
    return () => why(peer.reason);
  }),
  "core: Bytes that a role leaves unread": size(/overflow/, async (n, tools) => {
    let reason;
    const peer = await facing({ name: "r", data: () => 0, closed: (_, it) => reason = it }, tools);
    peer.send(new Uint8Array(n));
    await tools.network.idle();
    return why(reason) ?? whole(peer.other.unread, n);
  }),
  "core: Wait for a peer's close": wait(/closed/, async (tools) => {
    const peer = await facing(DEAF, tools);
    peer.wsi.close();
    return () => peer.reason && "closed";
  }),
  "core: Subscriptions of a subscriber": subscribing(
    /maxSubscriptions/,
    (socket, n) => times(n, (index) => socket.subscribe(`t${index}`)),
  ),
  "core: Levels in a filter": subscribing(
    /128 levels/,
    (socket, n) => socket.subscribeFilter(times(n, () => "+").join("/")),
  ),
  "core: Characters in a topic": subscribing(
    /invalid_topic/,
    (socket, n) => socket.subscribe("t".repeat(n)),
  ),

  "net: Wait for a dial": wait(/timeout/, ({ context }) => {
    const resolver = { lookup: never };
    return watch(dial({ context, host: "silent.test", port: 1, resolver }, DEAF, undefined));
  }),
  "net: Wait for a TLS handshake": wait(/closed/, async ({ context, say }) => {
    const roles = [h2({ fetch: never })], tls = { cert: identity.cert, key: identity.key };
    const peer = await say(await listen({ context, port: 0, roles, tls }), Buffer.of(22, 3));
    return () => (peer.ended || peer.reason) && "closed";
  }),
  "net: Wait for bytes that tell roles apart": wait(/closed/, async ({ context, say }) => {
    const roles = [h2({ fetch: never }), h2({ fetch: never })];
    const peer = await say(await listen({ context, port: 0, roles }), "PRI");
    return () => (peer.ended || peer.reason) && "closed";
  }),

  "ws: A message": wsMessage((n) => binary(Buffer.alloc(n))),
  "ws: A message, once inflated": wsMessage(
    (n) => binary(deflate(Buffer.alloc(n)), { rsv: 4 }),
    { compression: true },
    { "Sec-WebSocket-Extensions": "permessage-deflate" },
  ),
  "ws: Silence before a ping": wait(/^9$/, async (tools) => {
    const { peer } = await webSocket(tools);
    return () => takeFrame(peer)?.opcode;
  }),
  "ws: Wait for a pong": wait(/closed/, async (tools) => {
    const { peer } = await webSocket(tools);
    while (!takeFrame(peer)) await tools.network.advance(5);
    return () => (peer.ended || peer.reason) && "closed";
  }),
  "ws: Wait for a close frame": wait(/closed/, async (tools) => {
    const { peer, socket } = await webSocket(tools);
    socket.close();
    return () => (peer.ended || peer.reason) && "closed";
  }),
  "ws: Wait for a server's handshake": wait(/timeout/, async ({ context, answering }) => {
    const url = `ws://127.0.0.1:${await answering()}`;
    return watch(ws.connect(url, { context, connectTimeout: Infinity }));
  }),

  "raw: A line": framed(raw.lines(), (n) => `${"x".repeat(n)}\n`),
  "raw: A length-prefixed message": framed(
    raw.lengthPrefixed(),
    (n) => Buffer.concat([words(n)], 4 + n),
  ),
  "raw: Entries in a JSON-RPC batch": size(/-32600/, async (n, { context, say }) => {
    const peer = await say(await rpcServer(context, { m: () => 1 }), `[${times(n, call)}]\n`);
    const reply = JSON.parse(peer.text);
    return reply.error?.code ?? whole(reply.length, n);
  }),
  "raw: JSON-RPC calls at once": size(/-32000/, async (n, { context, say }) => {
    let running = 0;
    const server = await rpcServer(context, { m: () => (running++, never()) });
    const peer = await say(server, `${times(n, call).join("\n")}\n`);
    return peer.text || whole(running, n);
  }, { far: 4 }),
  "raw: Wait for a JSON-RPC reply": wait(/timeout/, async ({ context, answering }) => {
    const socket = await raw.connect({ context, port: await answering(), framing: raw.lines() });
    return watch(new raw.JsonRpc(socket).call("m"));
  }),
  "raw: Bytes that wait to be read": size(/^\d+ of/, async (n, { context, say }) => {
    const server = await raw.serve({ context, port: 0, open: () => {} });
    const peer = await say(server, new Uint8Array(n));
    return whole(n - peer.wsi.buffered, n);
  }, { slack: 2 * 65_536 }),
  "raw: Datagrams that wait to be read": size(/dropped/, async (n, { context, network }) => {
    const server = await raw.bindUdp({ context, port: 0, message: never });
    const client = await raw.connectUdp({ context, port: server.port });
    for (; n > 0; n -= DATAGRAM.length) {
      client.send(DATAGRAM);
      await network.idle();
    }
    return server.dropped > 0 ? `${server.dropped} dropped` : SERVED;
  }, { far: 4, slack: 2 * DATAGRAM.length }),
};
