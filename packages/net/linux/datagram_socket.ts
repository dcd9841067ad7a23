import type { UdpAddress } from "@netrole/core";
import type { DatagramBinding, DatagramOptions } from "@netrole/core/internal";
import {
  check,
  CLOEXEC,
  decodeSockaddr,
  descriptorCalls,
  encodeSockaddr,
  EpollEvent,
  Errno,
  errno,
  Multicast,
  NONBLOCK,
  setSocketOption,
  Sock,
  SOCKADDR_IP_SIZE,
  socketAddress,
  socketCalls,
  SystemError,
  Udp,
  udpCalls,
} from "@netrole/sys/internal";
import { DatagramPermission } from "../datagram_permission.ts";
import type { Poller } from "./poller.ts";

/** The most that one turn receives, so that a flood cannot starve other sockets. */
const BATCH = 64;

/** Room for the largest datagram, shared by all of a thread's sockets. */
let received: Uint8Array | undefined;

/** A UDP socket on epoll. */
export class DatagramSocket implements DatagramBinding {
  readonly address: UdpAddress;
  readonly #fd: number;
  readonly #poller: Poller;
  readonly #options: DatagramOptions;
  readonly #permission: DatagramPermission;
  readonly #multicast: Multicast;
  readonly #libc = udpCalls();
  readonly #from = new Uint8Array(SOCKADDR_IP_SIZE);
  readonly #fromSize = new Uint32Array(1);
  /** The last destination, as most sockets send many datagrams in a row to one. */
  #last: { to: UdpAddress; sockaddr: Uint8Array } | undefined;
  #closed = false;

  constructor(poller: Poller, options: DatagramOptions) {
    const { remote, multicastTtl, multicastLoopback } = options;
    this.#poller = poller;
    this.#options = options;
    this.#permission = new DatagramPermission(options);
    const local = encodeSockaddr(options.local);
    const libc = socketCalls();
    const fd = this.#fd = check("socket", libc.socket(local[0], Udp.DGRAM | NONBLOCK | CLOEXEC, 0));
    try {
      if (options.reuseAddress) setSocketOption(fd, Sock.SOL_SOCKET, Sock.SO_REUSEADDR, 1);
      if (options.broadcast) setSocketOption(fd, Sock.SOL_SOCKET, Udp.SO_BROADCAST, 1);
      this.#multicast = new Multicast(fd, local[0], options.multicastInterface);
      if (multicastTtl !== undefined) this.#multicast.setTtl(multicastTtl);
      if (multicastLoopback !== undefined) this.#multicast.setLoopback(multicastLoopback);
      check("bind", libc.bind(fd, local, local.length));
      if (remote) {
        const sockaddr = encodeSockaddr(remote);
        check("connect", libc.connect(fd, sockaddr, sockaddr.length));
        this.#last = { to: remote, sockaddr };
      }
      this.address = { transport: "udp", ...socketAddress(fd, "local") } as UdpAddress;
      poller.watch(fd, EpollEvent.IN, () => this.#receive());
    } catch (error) {
      descriptorCalls().close(fd);
      throw error;
    }
  }

  send(bytes: Uint8Array, to: UdpAddress): boolean {
    if (to.port !== this.#last?.to.port || to.hostname !== this.#last.to.hostname) {
      this.#permission.demand(to);
      this.#last = { to: { ...to }, sockaddr: encodeSockaddr(to) };
    }
    const { sockaddr } = this.#last;
    const sent = this.#libc.sendto(this.#fd, bytes, bytes.length, 0, sockaddr, sockaddr.length);
    if (sent < 0) this.#failed("sendto");
    return sent >= 0;
  }

  setMembership(group: string, member: boolean): void {
    this.#permission.demand({ ...this.address, hostname: group });
    this.#multicast.setMembership(group, member);
  }

  setRef(ref: boolean): void {
    this.#poller.setRef(this.#fd, ref);
  }

  close(): Promise<void> {
    this.#closed = true;
    this.#poller.unwatch(this.#fd);
    descriptorCalls().close(this.#fd);
    return Promise.resolve();
  }

  #receive(): void {
    const buffer = received ??= new Uint8Array(65_536);
    for (let i = 0; i < BATCH && !this.#closed; i++) {
      this.#fromSize[0] = SOCKADDR_IP_SIZE;
      const size = this.#libc.recvfrom(this.#fd, buffer, 65_536, 0, this.#from, this.#fromSize);
      if (size < 0) return this.#failed("recvfrom");
      const from = { transport: "udp", ...decodeSockaddr(this.#from) } as UdpAddress;
      this.#options.receive(buffer.subarray(0, size), from);
    }
  }

  #failed(call: string): void {
    const number = errno();
    if (number === Errno.EAGAIN || number === Errno.ENOBUFS || number === Errno.EINTR) return;
    this.#options.fail(new SystemError(call, number));
  }
}
