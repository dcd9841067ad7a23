import type { Address } from "@netrole/core";
import type {
  Adopt,
  Binding,
  BindOptions,
  Capabilities,
  Connection,
  ConnectOptions,
  Driver,
  Loop,
} from "@netrole/core/internal";
import {
  check,
  descriptorCalls,
  encodeSockaddr,
  Errno,
  errno,
  NONBLOCK,
  setInheritable,
  setSocketOption,
  setStatusFlags,
  Sock,
  socketCalls,
  statusFlags,
  SystemError,
} from "@netrole/sys/internal";
import { demandLocalPermission, demandPermission } from "../permission.ts";
import { SystemDriver } from "../system_driver.ts";
import { linuxCapabilities } from "./capabilities.ts";
import { type Host, ListeningSocket } from "./listening_socket.ts";
import { bindSocket, listeningAddress, withSocket } from "./open_socket.ts";
import { Poller } from "./poller.ts";
import { Sockets } from "./sockets.ts";
import { steerSocket } from "./steer_socket.ts";

/** The driver on epoll, through FFI. */
export class LinuxDriver extends SystemDriver implements Driver {
  readonly name = "linux";
  /** Where other kinds of descriptor join the loop. */
  poller!: Poller;
  sockets!: Sockets;
  capabilities!: Capabilities;
  readonly #batching: boolean;

  /** `batching` says whether it may use io_uring. */
  constructor(batching: boolean) {
    super();
    this.#batching = batching;
  }

  override start(loop: Loop): void {
    super.start(loop);
    this.poller = new Poller(loop);
    this.sockets = new Sockets(this.poller, this.#batching);
    loop.outbox(0).courier = this.sockets.batches;
    this.capabilities = linuxCapabilities(loop, this.poller, this.sockets);
  }

  override requestSettle(): void {
    if (this.poller.turning) return;
    this.poller.noteForeignWork();
    super.requestSettle();
  }

  // deno-lint-ignore require-await -- a refusal must reject, as on every driver
  async listen(address: Address, options: BindOptions, adopt: Adopt): Promise<Binding> {
    demandPermission(address, options.name);
    this.prepareToListen();
    const fd = bindSocket(address, options);
    try {
      return new ListeningSocket(fd, this.#host, adopt);
    } catch (error) {
      descriptorCalls().close(fd);
      throw error;
    }
  }

  // deno-lint-ignore require-await -- as for `listen`
  async inherit(fd: number, backlog: number, adopt: Adopt): Promise<Binding> {
    const address = listeningAddress(fd);
    if (!address) throw new Error("It is not a stream socket that listens.");
    demandPermission(address);
    this.prepareToListen();
    setInheritable(fd, false);
    setStatusFlags(fd, statusFlags(fd) | NONBLOCK);
    if (address.transport === "tcp") setSocketOption(fd, Sock.IPPROTO_TCP, Sock.TCP_NODELAY, 1);
    check("listen", socketCalls().listen(fd, backlog));
    return new ListeningSocket(fd, this.#host, adopt, true);
  }

  connect(address: Address, options: ConnectOptions, adopt: Adopt): Connection {
    demandLocalPermission(options.localAddress);
    demandPermission(address, options.name);
    const sockaddr = encodeSockaddr(address);
    return withSocket(sockaddr[0], (fd) => {
      steerSocket(fd, sockaddr[0], options);
      const failed = socketCalls().connect(fd, sockaddr, sockaddr.length) < 0;
      if (failed && errno() !== Errno.EINPROGRESS) throw new SystemError("connect");
      return this.sockets.adopt(fd, adopt, true);
    });
  }

  stop(): void {
    this.sockets.batches?.close();
    this.sockets.copies.close();
    this.poller.close();
  }

  get #host(): Host {
    return { loop: this.loop, poller: this.poller, sockets: this.sockets };
  }
}
