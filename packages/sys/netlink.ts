import { check } from "./errno.ts";
import { CLOEXEC, descriptorCalls, NONBLOCK } from "./libc.ts";
import { setSocketOption, Sock, socketCalls } from "./socket.ts";

const AF_NETLINK = 16, SOCK_RAW = 3, NETLINK_ROUTE = 0;
const SO_RCVBUF = 8, SO_RCVBUFFORCE = 33;
const SOL_NETLINK = 270, NETLINK_CAP_ACK = 10, NETLINK_EXT_ACK = 11;

/** Opens a non-blocking NETLINK_ROUTE socket that hears the multicast groups in the mask. */
export function openRouteSocket(groups: number, receiveBuffer: number): number {
  const libc = socketCalls();
  const fd = check("socket", libc.socket(AF_NETLINK, SOCK_RAW | NONBLOCK | CLOEXEC, NETLINK_ROUTE));
  const attempt = (level: number, name: number, value: number): boolean =>
    libc.setsockopt(fd, level, name, Int32Array.of(value), 4) === 0;
  try {
    // Kernels before 4.12 lack these, and just say less about an error.
    attempt(SOL_NETLINK, NETLINK_CAP_ACK, 1);
    attempt(SOL_NETLINK, NETLINK_EXT_ACK, 1);
    // Only CAP_NET_ADMIN may go above net.core.rmem_max.
    if (!attempt(Sock.SOL_SOCKET, SO_RCVBUFFORCE, receiveBuffer)) {
      setSocketOption(fd, Sock.SOL_SOCKET, SO_RCVBUF, receiveBuffer);
    }
    check("bind", libc.bind(fd, Uint32Array.of(AF_NETLINK, 0, groups), 12));
    // Once it is connected to port 0, no process can write to it and pass for the kernel.
    check("connect", libc.connect(fd, Uint32Array.of(AF_NETLINK, 0, 0), 12));
    return fd;
  } catch (error) {
    descriptorCalls().close(fd);
    throw error;
  }
}
