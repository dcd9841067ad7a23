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
  CLOEXEC,
  descriptorCalls,
  encodeSockaddr,
  Errno,
  errno,
  NONBLOCK,
  setSocketOption,
  Sock,
  socketCalls,
  SystemError,
} from "@netrole/sys/internal";
import { demandLocalPermission, demandPermission } from "../permission.ts";
import { SystemDriver } from "../system_driver.ts";
import { linuxCapabilities } from "./capabilities.ts";
import { ListeningSocket } from "./listening_socket.ts";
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

  override start(loop: Loop): void {
    super.start(loop);
    this.poller = new Poller(loop);
    this.sockets = new Sockets(this.poller);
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
    const sockaddr = encodeSockaddr(address);
    return withSocket(sockaddr[0], (fd) => {
      if (address.transport === "tcp") setSocketOption(fd, Sock.SOL_SOCKET, Sock.SO_REUSEADDR, 1);
      if (options.reusePort) setSocketOption(fd, Sock.SOL_SOCKET, Sock.SO_REUSEPORT, 1);
      if (sockaddr[0] === Sock.AF_INET6) {
        setSocketOption(fd, Sock.IPPROTO_IPV6, Sock.IPV6_V6ONLY, Number(options.ipv6Only));
      }
      check("bind", socketCalls().bind(fd, sockaddr, sockaddr.length));
      check("listen", socketCalls().listen(fd, options.backlog));
      return new ListeningSocket(fd, this.loop, this.poller, this.sockets, adopt);
    });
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
    this.poller.close();
  }
}

/** Opens a stream socket for `use` to take over, and closes it if that throws. */
function withSocket<Result>(family: number, use: (fd: number) => Result): Result {
  const fd = check("socket", socketCalls().socket(family, Sock.STREAM | NONBLOCK | CLOEXEC, 0));
  try {
    // The outbox already gathers small writes. Accepted sockets inherit this from their listener.
    if (family !== Sock.AF_UNIX) setSocketOption(fd, Sock.IPPROTO_TCP, Sock.TCP_NODELAY, 1);
    return use(fd);
  } catch (error) {
    descriptorCalls().close(fd);
    throw error;
  }
}
