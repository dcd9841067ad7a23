// WebSocket frames by hand, with none of the package's own code.

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { constants, deflateRawSync, inflateRawSync } from "node:zlib";
import { until } from "./drivers.ts";
import { Peer } from "./peer.ts";

export function frame(opcode, payload = "", { fin = true, rsv = 0, masked = true, size } = {}) {
  const body = Buffer.from(payload);
  size ??= body.length;
  const length = Buffer.alloc(size < 126 ? 0 : size < 65_536 ? 2 : 8);
  if (length.length === 2) length.writeUInt16BE(size);
  if (length.length === 8) length.writeBigUInt64BE(BigInt(size));
  const key = masked ? [0x37, 0xfa, 0x21, 0xbd] : [];
  if (masked) { for (let i = 0; i < body.length; i++) body[i] ^= key[i % 4]; }
  const short = size < 126 ? size : length.length === 2 ? 126 : 127;
  const head = Buffer.of((fin ? 0x80 : 0) | rsv << 4 | opcode, (masked ? 0x80 : 0) | short);
  return Buffer.concat([head, length, Buffer.from(key), body]);
}

export const continuation = (payload, options) => frame(0, payload, options);
export const text = (payload, options) => frame(1, payload, options);
export const binary = (payload, options) => frame(2, payload, options);
export const ping = (payload, options) => frame(9, payload, options);
export const pong = (payload, options) => frame(10, payload, options);
export const close = (code, reason = "", options) =>
  frame(8, Buffer.concat([Buffer.of(code >> 8, code), Buffer.from(reason)]), options);

const FLUSH = { finishFlush: constants.Z_SYNC_FLUSH };
export const deflate = (payload) => deflateRawSync(payload, FLUSH).subarray(0, -4);
export const inflate = (payload) =>
  inflateRawSync(Buffer.concat([payload, Buffer.of(0, 0, 255, 255)]), FLUSH);

/** Takes the next frame from what a peer has received, if it is all there. */
export function takeFrame(peer) {
  const { bytes } = peer;
  const short = bytes[1] & 0x7f;
  const keyAt = short < 126 ? 2 : short === 126 ? 4 : 10;
  const start = keyAt + (bytes[1] & 0x80 ? 4 : 0);
  if (bytes.length < start) return undefined;
  const size = short < 126
    ? short
    : short === 126
    ? bytes.readUInt16BE(2)
    : Number(bytes.readBigUInt64BE(2));
  if (bytes.length < start + size) return undefined;
  const payload = Buffer.from(peer.take(start + size).subarray(start));
  if (start > keyAt) { for (let i = 0; i < size; i++) payload[i] ^= bytes[keyAt + i % 4]; }
  return { opcode: bytes[0] & 15, fin: bytes[0] > 127, compressed: (bytes[0] & 0x40) > 0, payload };
}

export const nextFrame = (peer) => until(() => takeFrame(peer));

/** The code of the next frame, which must be a close. */
export async function closeCode(peer) {
  const { opcode, payload } = await nextFrame(peer);
  return opcode === 8 ? payload.readUInt16BE() : `opcode ${opcode}`;
}

/** A handshake, where `headers` replaces, adds or (with undefined) removes lines. */
export function handshake(headers = {}, path = "/") {
  const lines = Object.entries({
    Host: "example.test:8080",
    Upgrade: "websocket",
    Connection: "Upgrade",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
    "Sec-WebSocket-Version": "13",
    ...headers,
  }).flatMap(([name, value]) => [value ?? []].flat().map((it) => `${name}: ${it}\r\n`));
  return `GET ${path} HTTP/1.1\r\n${lines.join("")}\r\n`;
}

/** Makes a handshake with a server. The peer's `head` is the answer. */
export async function rawClient({ context, port }, headers, path) {
  const peer = await Peer.dial({ context, port });
  peer.send(handshake(headers, path));
  return Object.assign(peer, { head: await peer.readThrough("\r\n\r\n") });
}

/** Reads a client's handshake into `peer.head`, and returns an answer that accepts it. */
export async function acceptance(peer, more = "") {
  peer.head = await peer.readThrough("\r\n\r\n");
  const key = /sec-websocket-key: (.*)\r/i.exec(peer.head)[1];
  const accept = createHash("sha1").update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`).digest(
    "base64",
  );
  return "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
    `Sec-WebSocket-Accept: ${accept}\r\n${more}\r\n`;
}
