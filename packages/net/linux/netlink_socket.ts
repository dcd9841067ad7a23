import { ConnectionError, type Role, UsageError, type Wsi } from "@netrole/core";
import { Connection, type Loop, type Transport } from "@netrole/core/internal";
import {
  descriptorCalls,
  EpollEvent,
  Errno,
  errno,
  ffiObstacle,
  openRouteSocket,
  socketCalls,
  SystemError,
} from "@netrole/sys/internal";
import { systemFailure } from "../system_failure.ts";
import { LinuxDriver } from "./driver.ts";
import type { Poller } from "./poller.ts";

/** What a netlink socket hears, and how much of it the kernel holds. */
export interface NetlinkSocketOptions {
  /** The multicast groups, as a mask. */
  readonly groups: number;
  /** SO_RCVBUF, in bytes. */
  readonly receiveBuffer: number;
}

/** The kernel fills a datagram to 32 KiB, unless one message is larger by itself. */
const RECEIVE_SIZE = 256 * 1024;
/** The most datagrams and bytes that one turn reads, so that a large dump starves nothing. */
const BATCH = 256, BATCH_SIZE = 64 * 1024;
const MSG_TRUNC = 0x20;
/** A header of type NLMSG_OVERRUN, which netlink defines for lost data and never sends itself. */
const OVERRUN = [16, 4, 0, 0];

/**
 * Starts `role` on a new NETLINK_ROUTE socket. Netlink's messages carry their own lengths, so the
 * role sees them as a stream of bytes, with an NLMSG_OVERRUN wherever some were lost.
 */
export function openNetlinkSocket<Data>(
  loop: Loop,
  { groups, receiveBuffer }: NetlinkSocketOptions,
  role: Role<Data>,
  data: Data,
): Wsi<Data> {
  if (!(loop.io instanceof LinuxDriver)) {
    const why = ffiObstacle() ?? `it needs the Linux driver, and the context's is ${loop.driver}`;
    throw new UsageError("unsupported", `Netlink is not available: ${why}.`);
  }
  let fd: number;
  try {
    fd = openRouteSocket(groups, receiveBuffer);
  } catch (error) {
    const reason = systemFailure(error);
    throw new ConnectionError({ ...reason, message: `Cannot open netlink. ${reason.message}` });
  }
  const socket = new NetlinkSocket(loop.io.poller, fd);
  const wsi = new Connection(loop.clientSite, socket, fd, role, data);
  try {
    loop.io.poller.watch(fd, EpollEvent.IN, () => socket.read(wsi));
    wsi.establish();
  } catch (error) {
    wsi.abort(systemFailure(error));
  }
  return wsi;
}

class NetlinkSocket implements Transport {
  readonly depth = 0;
  readonly #poller: Poller;
  readonly #fd: number;
  readonly #received = new Uint8Array(RECEIVE_SIZE);

  constructor(poller: Poller, fd: number) {
    this.#poller = poller;
    this.#fd = fd;
  }

  /** The kernel acts on a request during the call, so a write is never short and never waits. */
  write(wsi: Connection, bytes: Uint8Array): number {
    const sent = socketCalls().send(this.#fd, bytes, bytes.length, 0);
    if (sent < 0) wsi.abort(systemFailure(new SystemError("send")));
    return Math.max(sent, 0);
  }

  setReading(_wsi: Connection, reading: boolean): void {
    this.#poller.want(this.#fd, EpollEvent.IN, reading);
  }

  shutdown(wsi: Connection): void {
    wsi.context.defer(() => wsi.receiveEnd());
  }

  close(): void {
    this.#poller.unwatch(this.#fd);
    descriptorCalls().close(this.#fd);
  }

  setRef(_wsi: Connection, ref: boolean): void {
    this.#poller.setRef(this.#fd, ref);
  }

  read(wsi: Connection): void {
    for (let i = 0, size = 0; i < BATCH && size < BATCH_SIZE && wsi.state !== "closed"; i++) {
      const count = this.#receive();
      if (count < 0) return this.#failed(wsi, errno());
      if (count > RECEIVE_SIZE) return this.#failed(wsi, Errno.ENOBUFS);
      const padded = (count + 3) & ~3;
      size += padded;
      wsi.receive(this.#received.subarray(0, padded));
    }
  }

  #receive(): number {
    return socketCalls().recv(this.#fd, this.#received, RECEIVE_SIZE, MSG_TRUNC);
  }

  #failed(wsi: Connection, number: number): void {
    if (number === Errno.EAGAIN || number === Errno.EINTR) return;
    if (number !== Errno.ENOBUFS) return wsi.abort(systemFailure(new SystemError("recv", number)));
    // What is still queued is older than the loss, and until the queue is empty the kernel goes on
    // dropping without a word. A dump is only sure to be fresh if it starts after that.
    while (this.#receive() >= 0 || errno() === Errno.ENOBUFS);
    wsi.receive(new Uint8Array(Uint32Array.from(OVERRUN).buffer));
  }
}
