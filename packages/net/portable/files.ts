import { closeSync, constants, fstatSync, openSync, read, write, writeSync } from "node:fs";
import { Socket } from "node:net";
import process from "node:process";
import { setImmediate } from "node:timers";
import { setTimeout as delay } from "node:timers/promises";
import { isatty, ReadStream } from "node:tty";
import { type FileMode, type SerialSettings, UsageError } from "@netrole/core";
import type { Adopt, Connection } from "@netrole/core/internal";
import { adoptChannel, type Channel } from "../channel.ts";
import { adoptSocket } from "./sockets.ts";
import { setUpTerminal } from "./terminal.ts";

const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_TRUNC, O_APPEND } = constants;
const MODES: Record<FileMode, number> = {
  "read": O_RDONLY,
  "write": O_WRONLY | O_CREAT | O_TRUNC,
  "append": O_WRONLY | O_CREAT | O_APPEND,
  "read-write": O_RDWR,
};
const READ_SIZE = 64 * 1024;
/** The longest wait, in milliseconds, before a descriptor that was not ready is tried again. */
const MAX_RETRY = 32;
/** The least `PIPE_BUF` that POSIX allows: a FIFO takes a write of this size whole or not at all. */
const PIPE_BUF = 512;
/** The most writes in one turn of the loop, where each has to be small. */
const MAX_PIECES = 128;

/** Opens a path through the runtime, which checks its own permissions. It never waits for a peer. */
export function openPath(path: string, mode: FileMode): number {
  return openSync(path, MODES[mode] | constants.O_NONBLOCK | constants.O_NOCTTY);
}

/** The `files` capability on `node:fs` and `node:tty`, with stty for a terminal. */
export function openFile(
  path: string,
  mode: FileMode,
  serial: SerialSettings,
  adopt: Adopt,
): Connection {
  const fd = openPath(path, mode);
  try {
    if (isatty(fd)) setUpTerminal(path, serial);
    else refuseLineSettings(path, serial);
  } catch (error) {
    closeSync(fd);
    throw error;
  }
  return adoptChannel(fileChannel(fd, mode, true), adopt);
}

/** Throws if `serial` sets anything, as `path` is no terminal. */
export function refuseLineSettings(path: string, serial: SerialSettings): void {
  const [setting] = Object.keys(serial);
  if (!setting) return;
  const message = `"${setting}" is for a serial device, and ${path} is not one.`;
  throw new UsageError("invalid_option", message);
}

/** The `descriptors` capability. */
export function adoptDescriptor(fd: number, adopt: Adopt): Connection {
  if (isFile(fd)) return adoptChannel(fileChannel(fd, standardMode(fd), false), adopt);
  if (process.versions.bun) {
    throw new UsageError(
      "unsupported",
      `Descriptor ${fd} is no open file, and Bun adopts no socket.`,
    );
  }
  const options = { fd, allowHalfOpen: true, readable: true, writable: true };
  return adoptSocket(new Socket(options), adopt);
}

/** Whether `node:fs` is the way to use `fd`. Deno's knows only the ones that it opened. */
function isFile(fd: number): boolean {
  try {
    return !fstatSync(fd).isSocket() || (typeof Deno !== "undefined" && fd <= 2);
  } catch {
    return false;
  }
}

/** The runtime does not tell how a descriptor was opened, but convention does for the first three. */
function standardMode(fd: number): FileMode {
  return fd === 0 ? "read" : fd <= 2 ? "write" : "read-write";
}

/** A descriptor that `node:fs` knows, as a channel. `fresh` says that `openPath` has just made it. */
export function fileChannel(fd: number, mode: FileMode, fresh: boolean): Channel {
  const reads = mode === "read" || mode === "read-write";
  const fifo = fstatSync(fd).isFIFO();
  // Bun's stream on a terminal fails at the first EAGAIN.
  const stream = reads && !(fresh && process.versions.bun) ? watch(fd, fifo) : undefined;
  const chunks = stream?.[Symbol.asyncIterator]();
  const buffer = new Uint8Array(reads && !stream ? READ_SIZE : 0);
  // A FIFO that has not yet had a writer reads as ended.
  let writerless = fresh && fifo && reads;
  const mayCut = typeof Deno !== "undefined" && fresh && (fifo || isatty(fd));
  const put = mayCut ? writeInPieces(fifo ? PIPE_BUF : 1) as typeof write : write;
  let closed = false;
  let pending = 0;
  let ref = true;

  const release = (): void => {
    // Node's stream on a FIFO owns the descriptor. The others work on a copy of it.
    const owned = stream && !(stream instanceof ReadStream);
    stream?.destroy();
    try {
      if (!owned && fd > 2) closeSync(fd);
    } catch {
      // The stream had no copy after all, and has just closed it.
    }
  };
  const transfer = async (call: typeof read | typeof write, bytes: Uint8Array): Promise<number> => {
    for (let wait = 1; !closed; wait = Math.min(2 * wait, MAX_RETRY)) {
      pending++;
      const [error, count] = await new Promise<[NodeJS.ErrnoException | null, number]>((resolve) =>
        (call as typeof read)(fd, bytes, 0, bytes.length, null, (e, n) => resolve([e, n]))
      );
      if (--pending === 0 && closed) release();
      if (error && error.code !== "EAGAIN") throw error;
      if (error || count > 0) writerless = false;
      if (!error && !writerless) return count;
      await delay(wait, undefined, { ref });
    }
    return 0;
  };
  const next = async (): Promise<Uint8Array | undefined> => {
    if (chunks) return (await chunks.next()).value;
    const count = await transfer(read, buffer);
    return count > 0 ? buffer.subarray(0, count) : undefined;
  };

  return {
    read: reads ? next : undefined,
    write: mode === "read" ? undefined : (bytes) => transfer(put, bytes),
    setRef(wanted: boolean): void {
      ref = wanted;
      stream?.[ref ? "ref" : "unref"]?.();
    },
    close(): void {
      closed = true;
      // A call on another thread must not find the number given to something else.
      if (pending === 0) release();
    },
  };
}

/**
 * Stands in for `write` on Deno, whose own reports a write that was cut short as EAGAIN and loses
 * the count. A write of `size` bytes is never cut.
 */
function writeInPieces(size: number): unknown {
  type Done = (error: unknown, count: number) => void;
  return (fd: number, bytes: Uint8Array, _at: 0, length: number, _position: null, done: Done) => {
    let count = 0;
    let failure: unknown;
    try {
      while (count < Math.min(length, size * MAX_PIECES)) {
        count += writeSync(fd, bytes, count, Math.min(size, length - count));
      }
    } catch (error) {
      if (count === 0) failure = error;
    }
    setImmediate(done, failure, count);
  };
}

/**
 * A stream that waits for input without a thread or a timer, where the runtime has one. Only Node
 * has one for a FIFO: Deno's `Socket` refuses the descriptors that Deno has opened, and Bun's hangs.
 */
function watch(fd: number, fifo: boolean): Socket | undefined {
  const stream = fd === 0
    ? process.stdin
    : isatty(fd)
    ? new ReadStream(fd)
    : fifo && typeof Deno === "undefined" && !process.versions.bun
    ? new Socket({ fd, readable: true, writable: false })
    : undefined;
  // The pending read reports it.
  return (stream as Socket | undefined)?.on("error", () => {});
}
