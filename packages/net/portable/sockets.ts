import { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import type { Address, CloseReason } from "@netrole/core";
import { type Adopt, type Connection, RESET, type Transport } from "@netrole/core/internal";
import { systemFailure } from "../system_failure.ts";
import { readIntoSharedBuffer } from "./shared_buffer.ts";

/** The most that one call hands to the runtime, which bounds what waits beyond our own queue. */
const MAX_WRITE = 128 * 1024;
/** A smaller copy comes from the runtime's own pool, which costs little. */
const MIN_STAGED = 4096;

const WSI = Symbol("wsi");
type OwnedSocket = Socket & { [WSI]: Connection };

/** A Unix socket's path as `node:net` spells it. */
export function nodePath(path: string): string {
  return path.replace(/^@/, "\0");
}

/** Makes the connection for a socket. */
export function adoptSocket(socket: Socket, adopt: Adopt): Connection {
  const wsi = (socket as OwnedSocket)[WSI] = adopt(transport, socket);
  socket.on("end", onEnd).on("drain", onDrain).on("error", onError);
  if (socket.pending) socket.once("connect", onConnect);
  else onConnect.call(socket);
  return wsi;
}

// The listeners are shared, as closures would cost each idle connection some hundred bytes.

function onConnect(this: Socket): void {
  // The socket remembers this once asked, and could not find it out after a reset.
  void this.remoteAddress;
  if (readIntoSharedBuffer(this, onRead)) this.resume();
  else this.on("data", onData);
}

function onRead(this: Socket, count: number, buffer: Uint8Array): void {
  (this as OwnedSocket)[WSI].receive(buffer.subarray(0, count));
}

function onData(this: OwnedSocket, bytes: Buffer<ArrayBuffer>): void {
  this[WSI].receive(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length));
}

function onEnd(this: OwnedSocket): void {
  this[WSI].receiveEnd();
}

function onDrain(this: OwnedSocket): void {
  this[WSI].transmit();
}

function onError(this: OwnedSocket, error: Error): void {
  this[WSI].abort(systemFailure(error));
}

/** Memory that is lent to one write after another, for as long as each finishes at once. */
let staging: Buffer | undefined;

/** The socket keeps what it cannot write at once, so it gets a copy. */
function writeCopy(socket: Socket, bytes: Uint8Array): void {
  const staged = bytes.length >= MIN_STAGED && socket.writableLength === 0;
  const copy = staged
    ? (staging ??= Buffer.allocUnsafeSlow(MAX_WRITE)).subarray(0, bytes.length)
    : Buffer.allocUnsafe(bytes.length);
  copy.set(bytes);
  socket.write(copy);
  if (staged && socket.writableLength > 0) staging = undefined;
}

const transport: Transport = {
  depth: 0,

  write(wsi: Connection, bytes: Uint8Array): number {
    const socket = wsi.handle as Socket;
    if (socket.destroyed) wsi.abort(socket.errored ? systemFailure(socket.errored) : RESET);
    let taken = 0;
    while (taken < bytes.length && socket.writable && !socket.writableNeedDrain) {
      writeCopy(socket, bytes.subarray(taken, taken = Math.min(bytes.length, taken + MAX_WRITE)));
    }
    return taken;
  },

  setReading(wsi: Connection, reading: boolean): void {
    (wsi.handle as Socket)[reading ? "resume" : "pause"]();
  },

  shutdown(wsi: Connection): void {
    (wsi.handle as Socket).end();
  },

  close(wsi: Connection, _reason: CloseReason, orderly: boolean): void {
    const socket = wsi.handle as Socket;
    if (socket.destroyed) return;
    if (orderly && socket.writableLength > 0) {
      const { sendTimeout } = wsi.limits;
      if (sendTimeout < 2 ** 31) socket.setTimeout(sendTimeout, () => socket.destroy());
      socket.destroySoon();
    } else if (!orderly && !socket.pending && !socket.writableEnded && socket.remotePort) {
      socket.resetAndDestroy();
    } else {
      socket.destroy();
    }
  },

  address(wsi: Connection, end: "local" | "remote"): Address | undefined {
    const socket = wsi.handle as Socket;
    const hostname = socket[`${end}Address`];
    const port = socket[`${end}Port`];
    if (hostname && port) return { transport: "tcp", hostname, port };
    return socket.pending ? undefined : { transport: "unix", path: "" };
  },

  setRef(wsi: Connection, ref: boolean): void {
    (wsi.handle as Socket)[ref ? "ref" : "unref"]();
  },
};
