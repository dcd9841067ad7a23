import type { Socket } from "node:net";
import { receiveBuffer } from "../receive_buffer.ts";

/** Takes the first `count` bytes of the shared buffer, which are valid during the call only. */
export type OnRead = (this: Socket, count: number, buffer: Uint8Array) => void;

const RECEIVE_SIZE = 128 * 1024;

let buffer: Uint8Array | undefined;
let keys: { buffer?: symbol; callback?: symbol } | undefined;

/**
 * Makes a connected socket read into the thread's one buffer, and returns whether it could. Left
 * alone, `node:net` allocates and clears 64 KiB for each read. Its `onread` option prevents that,
 * but a server cannot pass it on to the sockets that it accepts, so this sets what the option sets.
 */
export function readIntoSharedBuffer(socket: Socket, onRead: OnRead): boolean {
  const named = (name: string): symbol | undefined =>
    Object.getOwnPropertySymbols(socket).find(({ description }) => description === name);
  keys ??= "Bun" in globalThis ? {} : { buffer: named("kBuffer"), callback: named("kBufferCb") };
  const handle = Reflect.get(socket, "_handle");
  if (!keys.buffer || !keys.callback || !handle?.useUserBuffer) return false;
  Reflect.set(socket, keys.buffer, buffer ??= receiveBuffer(RECEIVE_SIZE));
  Reflect.set(socket, keys.callback, onRead);
  handle.useUserBuffer(buffer);
  return true;
}
