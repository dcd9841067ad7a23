import type { Address } from "@netrole/core";
import type { BindOptions } from "@netrole/core/internal";
import {
  check,
  CLOEXEC,
  descriptorCalls,
  encodeSockaddr,
  isListening,
  NONBLOCK,
  setSocketOption,
  Sock,
  socketAddress,
  socketCalls,
} from "@netrole/sys/internal";
import { toAddress } from "./sockets.ts";

/** Opens a stream socket for `use` to take over, and closes it if that throws. */
export function withSocket<Result>(family: number, use: (fd: number) => Result): Result {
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

/** Opens a socket that listens on `address`. */
export function bindSocket(address: Address, options: BindOptions): number {
  const sockaddr = encodeSockaddr(address);
  return withSocket(sockaddr[0], (fd) => {
    if (address.transport === "tcp") setSocketOption(fd, Sock.SOL_SOCKET, Sock.SO_REUSEADDR, 1);
    if (options.reusePort) setSocketOption(fd, Sock.SOL_SOCKET, Sock.SO_REUSEPORT, 1);
    if (sockaddr[0] === Sock.AF_INET6) {
      setSocketOption(fd, Sock.IPPROTO_IPV6, Sock.IPV6_V6ONLY, Number(options.ipv6Only));
    }
    check("bind", socketCalls().bind(fd, sockaddr, sockaddr.length));
    check("listen", socketCalls().listen(fd, options.backlog));
    return fd;
  });
}

/** Where `fd` listens, or nothing if it is not a stream socket that does. */
export function listeningAddress(fd: number): Address | undefined {
  return isListening(fd) ? toAddress(socketAddress(fd, "local")!) : undefined;
}
