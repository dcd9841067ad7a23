import type { Address, CloseReason } from "@netrole/core";
import type { Adopt, Connection } from "@netrole/core/internal";
import {
  descriptorCalls,
  EpollEvent,
  Errno,
  errno,
  sendFile,
  Sock,
  type SocketAddress,
  socketAddress,
  socketCalls,
  SystemError,
  takeSocketError,
} from "@netrole/sys/internal";
import { receiveBuffer } from "../receive_buffer.ts";
import { systemFailure } from "../system_failure.ts";
import { Batches, type BatchHost, SLOT } from "./batches.ts";
import { KernelCopies } from "./kernel_copies.ts";
import type { Poller } from "./poller.ts";

const { IN, OUT, ERR, HUP } = EpollEvent;
const RECEIVE_SIZE = 256 * 1024;
/** How many peers' addresses are kept, as a proxy or a log asks for one with each request. */
const KNOWN_PEERS = 1024;
/** `struct linger` with no wait, which makes `close` send a reset. */
const NO_LINGER = Int32Array.of(1, 0);

/** A socket's address in the core's form. */
export function toAddress(address: SocketAddress): Address {
  return "path" in address ? { transport: "unix", ...address } : { transport: "tcp", ...address };
}

/** The stream sockets of one context. A connection's handle is its descriptor. */
export class Sockets implements BatchHost {
  readonly depth = 0;
  readonly copies: KernelCopies = new KernelCopies();
  readonly received: Uint8Array = receiveBuffer(RECEIVE_SIZE);
  readonly batches: Batches | undefined;
  readonly #poller: Poller;
  readonly #libc = socketCalls();
  readonly #close = descriptorCalls().close;
  readonly #connections: (Connection | undefined)[] = [];
  readonly #peers = new Array<{ fd: number; address: Address } | undefined>(KNOWN_PEERS);
  /** For each descriptor, 1 if its last read would have fitted a batch, as its next then may. */
  #small = new Uint8Array(1024);

  constructor(poller: Poller, batching: boolean) {
    this.#poller = poller;
    const batches = this.batches = batching ? new Batches(this) : undefined;
    poller.afterDispatch = batches && (() => batches.readAll());
  }

  /** Takes over a socket that is connected, or is still `connecting`. */
  adopt(fd: number, adopt: Adopt, connecting: boolean): Connection {
    while (this.#connections.length < fd) this.#connections.push(undefined);
    if (fd >= this.#small.length) this.#small = new Uint8Array(2 * fd);
    const wsi = this.#connections[fd] = adopt(this, fd);
    try {
      this.#poller.watch(fd, connecting ? OUT : IN, this.#ready);
    } catch (error) {
      wsi.abort(systemFailure(error));
    }
    return wsi;
  }

  write(wsi: Connection, bytes: Uint8Array): number {
    const fd = wsi.handle as number;
    const file = this.copies.fileOf(bytes);
    const sent = file === undefined
      ? this.#libc.send(fd, bytes, bytes.length, Sock.MSG_NOSIGNAL)
      : sendFile(fd, file, bytes.byteOffset, bytes.length);
    if (sent === bytes.length) return sent;
    if (sent >= 0 || this.canRetry(wsi, "send", errno())) this.#poller.want(fd, OUT, true);
    return Math.max(sent, 0);
  }

  setReading(wsi: Connection, reading: boolean): void {
    this.#poller.want(wsi.handle as number, IN, reading);
  }

  shutdown(wsi: Connection): void {
    // It only fails on a connection that was reset, which epoll is about to report.
    this.#libc.shutdown(wsi.handle as number, Sock.SHUT_WR);
  }

  close(wsi: Connection, _reason: CloseReason, orderly: boolean): void {
    const fd = wsi.handle as number;
    this.#poller.unwatch(fd);
    this.#connections[fd] = this.#peers[fd % KNOWN_PEERS] = undefined;
    if (!orderly) this.#libc.setsockopt(fd, Sock.SOL_SOCKET, Sock.SO_LINGER, NO_LINGER, 8);
    this.#close(fd);
  }

  address(wsi: Connection, end: "local" | "remote"): Address | undefined {
    const fd = wsi.handle as number;
    const known = this.#peers[fd % KNOWN_PEERS];
    if (end === "remote" && known?.fd === fd) return known.address;
    const found = socketAddress(fd, end);
    const address = found && toAddress(found);
    if (end === "remote" && address) this.#peers[fd % KNOWN_PEERS] = { fd, address };
    return address;
  }

  setRef(wsi: Connection, ref: boolean): void {
    this.#poller.setRef(wsi.handle as number, ref);
  }

  read(wsi: Connection): void {
    const count = this.#libc.recv(wsi.handle as number, this.received, RECEIVE_SIZE, 0);
    this.deliver(wsi, 0, count < 0 ? -errno() : count);
  }

  deliver(wsi: Connection, start: number, result: number): void {
    const fd = wsi.handle as number;
    if (result > 0) {
      this.#small[fd] = result < SLOT ? 1 : 0;
      wsi.receive(this.received.subarray(start, start + result));
    } else if (result === 0) {
      this.#poller.want(fd, IN, false);
      wsi.receiveEnd();
    } else {
      this.canRetry(wsi, "recv", -result);
    }
  }

  canRetry(wsi: Connection, call: string, errno: number): boolean {
    if (errno === Errno.EAGAIN || errno === Errno.EINTR) return true;
    wsi.abort(systemFailure(new SystemError(call, errno)));
    return false;
  }

  readonly #ready = (fd: number, events: number): void => {
    const wsi = this.#connections[fd]!;
    if (events === IN) {
      return this.batches && this.#small[fd] ? this.batches.queueRead(wsi) : this.read(wsi);
    }
    if (wsi.state === "connecting") return this.#connected(wsi, fd);
    // What arrived before an error is read first, as it may be the peer's last word.
    if (this.#poller.wants(fd, IN)) {
      if (events & (IN | ERR | HUP)) this.read(wsi);
    } else if (events & ERR) {
      this.#failIfBroken(wsi, fd);
    } else if (events & HUP && !this.#poller.wants(fd, OUT)) {
      this.#poller.mute(fd);
    }
    if (wsi.state !== "closed" && events & (OUT | HUP) && this.#poller.wants(fd, OUT)) {
      wsi.transmit();
      if (this.#connections[fd] === wsi && wsi.buffered === 0) this.#poller.want(fd, OUT, false);
    }
  };

  #connected(wsi: Connection, fd: number): void {
    if (this.#failIfBroken(wsi, fd)) return;
    this.#poller.want(fd, IN, true);
    this.#poller.want(fd, OUT, false);
    wsi.establish();
  }

  #failIfBroken(wsi: Connection, fd: number): boolean {
    const pending = takeSocketError(fd);
    if (pending) wsi.abort(systemFailure(new SystemError("socket", pending)));
    return pending !== 0;
  }
}
