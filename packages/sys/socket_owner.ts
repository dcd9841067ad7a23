import { CLOEXEC, descriptorCalls, NONBLOCK } from "./libc.ts";
import { Sock, socketCalls } from "./socket.ts";

const AF_NETLINK = 16, SOCK_RAW = 3, NETLINK_SOCK_DIAG = 4;
const SOCK_DIAG_BY_FAMILY = 20, NLM_F_REQUEST = 1;
/** The sizes of a `struct nlmsghdr` with an `inet_diag_req_v2`, and with an `inet_diag_msg`. */
const REQUEST_SIZE = 72, REPLY_SIZE = 88;

/** One end of a TCP connection. Its address has 4 or 16 bytes. */
export interface TcpEnd {
  /** The address, in network order. */
  readonly ip: ArrayLike<number>;
  /** The port number. */
  readonly port: number;
}

/**
 * Asks sock_diag(7) for this machine's socket that would take a segment from `far` to `near`, which
 * may be a listener. `state` is as in <netinet/tcp.h>. It gives nothing if the kernel does not say.
 */
export function findTcpSocket(
  near: TcpEnd,
  far: TcpEnd,
): { uid: number; state: number } | undefined {
  const bytes = new Uint8Array(1024);
  const view = new DataView(bytes.buffer);
  view.setUint32(0, REQUEST_SIZE, true);
  view.setUint16(4, SOCK_DIAG_BY_FAMILY, true);
  view.setUint16(6, NLM_F_REQUEST, true);
  bytes.set([near.ip.length === 4 ? Sock.AF_INET : Sock.AF_INET6, Sock.IPPROTO_TCP], 16);
  // Any state, and any cookie.
  bytes.fill(0xff, 20, 24).fill(0xff, 64, 72);
  view.setUint16(24, near.port);
  view.setUint16(26, far.port);
  bytes.set(near.ip, 28);
  bytes.set(far.ip, 44);

  const libc = socketCalls();
  const fd = libc.socket(AF_NETLINK, SOCK_RAW | NONBLOCK | CLOEXEC, NETLINK_SOCK_DIAG);
  if (fd < 0) return undefined;
  // Once it is connected to port 0, no process can pass for the kernel, which answers within `send`.
  const answered = libc.connect(fd, Uint32Array.of(AF_NETLINK, 0, 0), 12) === 0 &&
    libc.send(fd, bytes, REQUEST_SIZE, 0) === REQUEST_SIZE &&
    libc.recv(fd, bytes, bytes.length, 0) >= REPLY_SIZE;
  descriptorCalls().close(fd);
  if (!answered || view.getUint16(4, true) !== SOCK_DIAG_BY_FAMILY) return undefined;
  return { uid: view.getUint32(80, true), state: bytes[17] };
}
