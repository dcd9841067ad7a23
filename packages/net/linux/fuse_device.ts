import { type CloseReason, type Role, UsageError, type Wsi } from "@netrole/core";
import {
  ByteBuffer,
  Connection,
  copyBytes,
  decodeLatin1,
  type Loop,
  readUint32LE,
  type Transport,
} from "@netrole/core/internal";
import {
  descriptorCalls,
  EpollEvent,
  Errno,
  errno,
  ffiObstacle,
  NONBLOCK,
  setStatusFlags,
  statusFlags,
  SystemError,
  writeAside,
  writeBoth,
} from "@netrole/sys/internal";
import { systemFailure } from "../system_failure.ts";
import { LinuxDriver } from "./driver.ts";
import type { Poller } from "./poller.ts";

/** The kernel refuses a read with no room for the largest write and its headers. */
const RECEIVE_SIZE = 1024 * 1024 + 4096;
const HEADER_SIZE = 16;
const ENOENT = 2, ENODEV = 19, ECONNABORTED = 103, ENOTCONN = 107;
const NOTIFY_INVAL_INODE = 2, NOTIFY_INVAL_ENTRY = 3;

/** A mount ended in good order. */
export const UNMOUNTED: CloseReason = {
  code: "unmounted",
  fault: "none",
  message: "The filesystem was unmounted.",
};

const CUT: CloseReason = {
  code: "aborted",
  fault: "peer",
  message: "The mount was aborted from outside, by umount -f or through /sys/fs/fuse.",
};

/** Throws unless FUSE can run on `loop`. */
export function demandFuse(loop: Loop): void {
  if (loop.io instanceof LinuxDriver) return;
  const why = ffiObstacle() ?? `it needs the Linux driver, and the context's is ${loop.driver}`;
  throw new UsageError("unsupported", `Mounting is not available: ${why}.`);
}

/**
 * Takes over a mounted /dev/fuse and starts `role` on it. FUSE's messages carry their own lengths,
 * so the role sees a stream of bytes, which is cut into one message a system call here.
 */
export function adoptFuseDevice<Data>(
  loop: Loop,
  fd: number,
  role: Role<Data>,
  data: Data,
): Wsi<Data> {
  const { poller } = loop.io as LinuxDriver;
  const device = new FuseDevice(poller, fd);
  const wsi = new Connection(loop.clientSite, device, fd, role, data);
  try {
    setStatusFlags(fd, statusFlags(fd) | NONBLOCK);
    poller.watch(fd, EpollEvent.IN, () => device.read(wsi));
    wsi.establish();
  } catch (error) {
    wsi.abort(systemFailure(error));
  }
  return wsi;
}

/** Whether the kernel takes locks for `message` that a request waiting for this thread may hold. */
function mayBlock(message: Uint8Array): boolean {
  const code = readUint32LE(message, 4);
  // With a negative offset, only attributes are dropped.
  return code === NOTIFY_INVAL_ENTRY || (code === NOTIFY_INVAL_INODE && message[31] < 0x80);
}

class FuseDevice implements Transport {
  readonly depth = 0;
  readonly #libc = descriptorCalls();
  readonly #poller: Poller;
  readonly #fd: number;
  readonly #received = new Uint8Array(RECEIVE_SIZE);
  /** The start of a message whose rest is still to be written: as a rule, a large read's header. */
  readonly #begun = new ByteBuffer();
  /** The notices that wait, each once, however often a busy program repeats it. */
  readonly #notices = new Map<string, Uint8Array>();
  #notifying = false;
  #closed = false;

  constructor(poller: Poller, fd: number) {
    this.#poller = poller;
    this.#fd = fd;
  }

  /** The kernel takes a reply during the call, so a write is never short and never waits. */
  write(wsi: Connection, bytes: Uint8Array): number {
    let at = this.#begun.length > 0 ? this.#complete(wsi, bytes) : 0;
    while (bytes.length - at >= HEADER_SIZE && !this.#closed) {
      const size = readUint32LE(bytes, at);
      if (size > bytes.length - at) break;
      const message = size === bytes.length ? bytes : bytes.subarray(at, at + size);
      if (mayBlock(message)) this.#notify(copyBytes(message));
      else if (this.#libc.write(this.#fd, message, size) < 0) this.#failed(wsi, "write");
      at += size;
    }
    if (at < bytes.length) this.#begun.append(bytes.subarray(at));
    return bytes.length;
  }

  setReading(_wsi: Connection, reading: boolean): void {
    this.#poller.want(this.#fd, EpollEvent.IN, reading);
  }

  shutdown(wsi: Connection): void {
    wsi.context.defer(() => wsi.receiveEnd());
  }

  close(): void {
    this.#closed = true;
    if (!this.#notifying) this.#release();
  }

  setRef(_wsi: Connection, ref: boolean): void {
    this.#poller.setRef(this.#fd, ref);
  }

  /** One request a turn: its caller is waiting, and a second read would mostly find nothing. */
  read(wsi: Connection): void {
    const count = this.#libc.read(this.#fd, this.#received, RECEIVE_SIZE);
    if (count < 0) this.#failed(wsi, "read");
    else if (this.#closed) this.#refuse();
    else wsi.receive(this.#received.subarray(0, count));
  }

  /** Goes on with the message that was begun, and returns how many of `bytes` belong to it. */
  #complete(wsi: Connection, bytes: Uint8Array): number {
    const begun = this.#begun.view();
    const missing = readUint32LE(begun, 0) - begun.length;
    if (missing > bytes.length) return 0;
    if (writeBoth(this.#fd, begun, bytes.subarray(0, missing)) < 0) this.#failed(wsi, "write");
    this.#begun.consume(begun.length);
    return missing;
  }

  async #notify(notice: Uint8Array): Promise<void> {
    this.#notices.set(decodeLatin1(notice, 0, notice.length), notice);
    if (this.#notifying) return;
    this.#notifying = true;
    for (const [key, next] of this.#notices) {
      if (this.#closed) break;
      this.#notices.delete(key);
      // A failure only says that the kernel had nothing cached.
      await writeAside(this.#fd, next);
    }
    this.#notifying = false;
    if (this.#closed) this.#release();
  }

  /** Fails a request that came after the close, as the last notice may be waiting behind it. */
  #refuse(): void {
    new Int32Array(this.#received.buffer).set([HEADER_SIZE, -ENOTCONN]);
    this.#libc.write(this.#fd, this.#received, HEADER_SIZE);
  }

  #release(): void {
    this.#poller.unwatch(this.#fd);
    this.#libc.close(this.#fd);
  }

  #failed(wsi: Connection, call: string): void {
    const number = errno();
    // ENOENT is for a request whose caller has gone.
    if (number === Errno.EAGAIN || number === Errno.EINTR || number === ENOENT) return;
    if (number === ENODEV) return wsi.abort(UNMOUNTED);
    if (number === ECONNABORTED) return wsi.abort(CUT);
    const error = new SystemError(`${call} /dev/fuse`, number);
    // The kernel fails the one request whose reply it rejects, and the mount goes on.
    if (call === "write") wsi.context.report(error, "a reply to the kernel");
    else wsi.abort(systemFailure(error));
  }
}
