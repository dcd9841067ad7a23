/**
 * The WebSocket load. It shares no code with `@netrole/ws`, and compares every byte of every reply.
 * Its one argument is a `WsLoad` as JSON.
 */

import { Buffer } from "node:buffer";
import { hash, randomBytes } from "node:crypto";
import type { Role, Wsi } from "@netrole/core";
import { createContext, dial, type DialOptions } from "@netrole/net";
import { answerCounts, fail } from "./counts.ts";
import { CLOSE, FIN, frame, type Kind, Message, PING, PONG } from "./ws_messages.ts";

/** What the load does. */
export interface WsLoad {
  /** Where the server is, and how it is reached, as with `tls`. */
  readonly dial: DialOptions;
  /**
   * `echo` keeps `inFlight` messages out on each connection. In `broadcast` one connection sends
   * `inFlight` messages, and again once all have had them. In `idle` each has one echo, and waits.
   * In `handshakes` each opens, closes with a close frame, and is replaced.
   */
  readonly mode: "echo" | "broadcast" | "idle" | "handshakes";
  readonly connections: number;
  /** Bytes in a message: a multiple of 4, below 65,536. */
  readonly size: number;
  readonly inFlight: number;
  /** @default "binary" */
  readonly kind?: Kind;
  /** Whether the server only copies bytes, and so needs no handshake. @default false */
  readonly bare?: boolean;
}

interface Client {
  readonly key: string;
  readonly ready: () => void;
  /** The places in `MESSAGES` of the next message out and the next one due. */
  sent: number;
  received: number;
}

/** Handshakes at a time: few enough for any server's listen backlog. */
const DIALLERS = 64;
const GOODBYE = frame(FIN | CLOSE, Uint8Array.of(0x03, 0xe8));
const OFFER = "Sec-WebSocket-Extensions: permessage-deflate; server_no_context_takeover; " +
  "client_no_context_takeover\r\n";

const load: WsLoad = JSON.parse(Deno.args[0]);
const { kind = "binary", bare = false } = load;
const context = createContext({ driver: "linux" });

// They differ, so that a reply that is lost, repeated or meant for another connection is caught.
const MESSAGES = Array.from(
  { length: load.size < 1024 ? 61 : 7 },
  (_, index) => new Message(kind, load.size, index, bare),
);

const clients: Wsi<Client>[] = [];
let replies = 0;

function send(wsi: Wsi<Client>, count: number): void {
  while (count-- > 0) wsi.write(MESSAGES[wsi.data.sent++ % MESSAGES.length].frame);
}

function closed(_wsi: Wsi<Client>, reason: { message: string }): void {
  fail(`The server closed a connection. ${reason.message}`);
}

const framing: Role<Client> = {
  name: "ws load",
  closed,
  open(wsi: Wsi<Client>): void {
    if (load.mode === "idle") send(wsi, 1);
    else wsi.data.ready();
  },
  data(wsi: Wsi<Client>, bytes: Uint8Array): number {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let at = 0;
    while (at + 2 <= bytes.length) {
      const short = bytes[at + 1];
      if (short > 126) fail("A frame was masked, or longer than any that was sent.");
      const start = at + (short === 126 ? 4 : 2);
      if (start > bytes.length) break;
      const length = short === 126 ? view.getUint16(at + 2) : short;
      if (start + length > bytes.length) break;
      if (bytes[at] === MESSAGES[0].first) {
        const fault = MESSAGES[wsi.data.received++ % MESSAGES.length].fault(view, start, length);
        if (fault) fail(fault);
        replies++;
        if (load.mode === "echo") send(wsi, 1);
        else if (load.mode === "idle") wsi.data.ready();
        else if (replies % (load.inFlight * clients.length) === 0) send(clients[0], load.inFlight);
      } else if (bytes[at] === (FIN | PING)) {
        wsi.write(frame(FIN | PONG, bytes.subarray(start, start + length)));
      } else {
        fail(`A frame began with 0x${bytes[at].toString(16)}, and so is no whole ${kind} message.`);
      }
      at = start + length;
    }
    return at;
  },
};

const leaving: Role<Client> = {
  name: "ws load leaving",
  open: (wsi) => void wsi.write(GOODBYE),
  data(wsi: Wsi<Client>, bytes: Uint8Array): number {
    if (wsi.data.received++ === 0 && bytes[0] !== (FIN | CLOSE)) fail("A close was not answered.");
    return bytes.length;
  },
  closed(wsi: Wsi<Client>): void {
    if (wsi.data.received === 0) fail("A close was not answered.");
    replies++;
    wsi.data.ready();
  },
};

const handshake: Role<Client> = {
  name: "ws load handshake",
  closed,
  open(wsi: Wsi<Client>): void {
    wsi.write(Buffer.from(
      `GET / HTTP/1.1\r\nHost: localhost:${load.dial.port}\r\nConnection: Upgrade\r\n` +
        `Upgrade: websocket\r\nSec-WebSocket-Version: 13\r\n${kind === "compressed" ? OFFER : ""}` +
        `Sec-WebSocket-Key: ${wsi.data.key}\r\n\r\n`,
    ));
  },
  data(wsi: Wsi<Client>, bytes: Uint8Array): number {
    const head = Buffer.from(bytes).toString("latin1");
    const end = head.indexOf("\r\n\r\n");
    if (end < 0) return 0;
    // RFC 6455 §1.3
    const proof = hash("sha1", `${wsi.data.key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`, "base64");
    if (!head.startsWith("HTTP/1.1 101") || !head.includes(proof)) {
      fail(`The handshake failed: ${head}`);
    }
    wsi.become(load.mode === "handshakes" ? leaving : framing, wsi.data);
    return end + 4;
  },
};

async function connect(first: number): Promise<Wsi<Client>> {
  const { promise, resolve: ready } = Promise.withResolvers<void>();
  const client = { key: randomBytes(16).toString("base64"), ready, sent: first, received: first };
  const wsi = await dial({ ...load.dial, context }, bare ? framing : handshake, client);
  await promise;
  return wsi;
}

if (load.mode === "handshakes") {
  answerCounts(() => replies);
  await Promise.all(Array.from({ length: load.connections }, async () => {
    for (;;) await connect(0);
  }));
}

let dialled = 0;
await Promise.all(Array.from({ length: DIALLERS }, async () => {
  while (dialled++ < load.connections) {
    clients.push(await connect(load.mode === "broadcast" ? 0 : dialled));
  }
}));

if (load.mode === "echo") { for (const wsi of clients) send(wsi, load.inFlight); }
// A server may answer a handshake before it has subscribed the connection.
if (load.mode === "broadcast") setTimeout(() => send(clients[0], load.inFlight), 50);
answerCounts(() => replies);
