/**
 * The WebSocket load. It shares no code with `@netrole/ws`: it sends frames that were masked ahead
 * of time, and compares every byte of every reply. Its one argument is a `WsLoad` as JSON.
 */

import { Buffer } from "node:buffer";
import { createHash, randomBytes } from "node:crypto";
import type { Role, Wsi } from "@netrole/core";
import { createContext, dial, type DialOptions } from "@netrole/net";
import { answerCounts, fail } from "./counts.ts";

/** What the load does. */
export interface WsLoad {
  /** Where the server is, and how it is reached, as with `tls`. */
  readonly dial: DialOptions;
  /**
   * `echo` keeps `inFlight` messages out on each connection. In `broadcast` one connection sends
   * `inFlight` messages, and again once all have had them. In `idle` each has one echo, and waits.
   */
  readonly mode: "echo" | "broadcast" | "idle";
  readonly connections: number;
  /** Bytes in a message: a multiple of 4, below 65,536. */
  readonly size: number;
  readonly inFlight: number;
}

interface Client {
  readonly key: string;
  readonly upgraded: () => void;
  /** The places in `MESSAGES` of the next message out and the next one due. */
  sent: number;
  received: number;
}

const FIN = 0x80, MASKED = 0x80, BINARY = 2, PING = 9, PONG = 10;
/** Handshakes at a time: few enough for any server's listen backlog. */
const DIALLERS = 64;

const load: WsLoad = JSON.parse(Deno.args[0]);
const context = createContext({ driver: "linux" });

function maskedFrame(opcode: number, payload: Uint8Array): Uint8Array {
  const { length } = payload;
  const size = length < 126 ? [MASKED | length] : [MASKED | 126, length >> 8, length & 0xff];
  const mask = randomBytes(4);
  const head = Uint8Array.of(FIN | opcode, ...size, ...mask);
  return new Uint8Array(Buffer.concat([head, payload.map((byte, at) => byte ^ mask[at & 3])]));
}

// They differ, so that a reply that is lost, repeated or meant for another connection is caught.
const MESSAGES = Array.from({ length: load.size < 1024 ? 61 : 7 }, () => {
  const payload = new Uint8Array(randomBytes(load.size));
  return { frame: maskedFrame(BINARY, payload), words: new Int32Array(payload.buffer) };
});

const clients: Wsi<Client>[] = [];
let replies = 0;

function send(wsi: Wsi<Client>, count: number): void {
  while (count-- > 0) wsi.write(MESSAGES[wsi.data.sent++ % MESSAGES.length].frame);
}

function check(client: Client, view: DataView, start: number, length: number): void {
  const { words } = MESSAGES[client.received++ % MESSAGES.length];
  if (length !== load.size) fail(`A reply had ${length} bytes, not ${load.size}.`);
  for (let i = 0; i < words.length; i++) {
    if (view.getInt32(start + 4 * i, true) !== words[i]) fail("A reply had the wrong bytes.");
  }
}

function closed(_wsi: Wsi<Client>, reason: { message: string }): void {
  fail(`The server closed a connection. ${reason.message}`);
}

const framing: Role<Client> = {
  name: "ws load",
  closed,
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
      if (bytes[at] === (FIN | BINARY)) {
        check(wsi.data, view, start, length);
        replies++;
        if (load.mode === "echo") send(wsi, 1);
        else if (load.mode === "idle") wsi.data.upgraded();
        else if (replies % (load.inFlight * clients.length) === 0) send(clients[0], load.inFlight);
      } else if (bytes[at] === (FIN | PING)) {
        wsi.write(maskedFrame(PONG, bytes.subarray(start, start + length)));
      } else {
        fail(`A frame began with 0x${bytes[at].toString(16)}, and so is no whole binary message.`);
      }
      at = start + length;
    }
    return at;
  },
};

const handshake: Role<Client> = {
  name: "ws load handshake",
  closed,
  open(wsi: Wsi<Client>): void {
    wsi.write(Buffer.from(
      `GET / HTTP/1.1\r\nHost: localhost:${load.dial.port}\r\nConnection: Upgrade\r\n` +
        `Upgrade: websocket\r\nSec-WebSocket-Version: 13\r\n` +
        `Sec-WebSocket-Key: ${wsi.data.key}\r\n\r\n`,
    ));
  },
  data(wsi: Wsi<Client>, bytes: Uint8Array): number {
    const head = Buffer.from(bytes).toString("latin1");
    const end = head.indexOf("\r\n\r\n");
    if (end < 0) return 0;
    // RFC 6455 §1.3
    const proof = createHash("sha1").update(`${wsi.data.key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`);
    if (!head.startsWith("HTTP/1.1 101") || !head.includes(proof.digest("base64"))) {
      fail(`The handshake failed: ${head}`);
    }
    wsi.become(framing, wsi.data);
    if (load.mode === "idle") send(wsi, 1);
    else wsi.data.upgraded();
    return end + 4;
  },
};

let dialled = 0;
await Promise.all(Array.from({ length: DIALLERS }, async () => {
  while (dialled < load.connections) {
    const first = load.mode === "broadcast" ? 0 : dialled;
    dialled++;
    const { promise, resolve: upgraded } = Promise.withResolvers<void>();
    const key = randomBytes(16).toString("base64");
    const client = { key, upgraded, sent: first, received: first };
    clients.push(await dial({ ...load.dial, context }, handshake, client));
    await promise;
  }
}));

if (load.mode === "echo") { for (const wsi of clients) send(wsi, load.inFlight); }
// A server may answer a handshake before it has subscribed the connection.
if (load.mode === "broadcast") setTimeout(() => send(clients[0], load.inFlight), 50);
answerCounts(() => replies);
