/**
 * The only place in Netrole with FFI: libc calls, errno and structs, for Linux on x64 and arm64.
 * It is not for users, and may change in any release. Importing it opens no library.
 *
 * @module
 */

export { type Account, findGroup, findUser, setGroups, setUser } from "./credentials.ts";
export { Epoll, EpollEvent } from "./epoll.ts";
export { check, Errno, errno, SystemError } from "./errno.ts";
export { setInheritable, setStatusFlags, statusFlags } from "./file.ts";
export { BATCH_SIZE, SocketBatch } from "./io_uring.ts";
export { formatIp, parseIp } from "./ip.ts";
export { killGroup } from "./kill.ts";
export { CLOEXEC, type DESCRIPTOR_CALLS, descriptorCalls, NONBLOCK } from "./libc.ts";
export { cString, ffiObstacle, type Library } from "./library.ts";
export {
  decodeSockaddr,
  encodeSockaddr,
  SOCKADDR_IP_SIZE,
  type SocketAddress,
  socketAddress,
} from "./sockaddr.ts";
export {
  isListening,
  setSocketOption,
  Sock,
  type SOCKET_CALLS,
  socketCalls,
  takeSocketError,
} from "./socket.ts";
export { openMemoryFile, sendFile } from "./memory_file.ts";
export { openRouteSocket } from "./netlink.ts";
export { type SSL_CALLS, type SslCalls, sslCalls } from "./ssl.ts";
export {
  SSL_MAX_RECORD,
  type SslAgreement,
  SslConnection,
  type SslFailure,
  type SslObserver,
  type SslTarget,
} from "./ssl_connection.ts";
export { SslContext, type SslSettings } from "./ssl_context.ts";
export { duplicateDescriptor, RightsMessage, SCM_MAX_FD } from "./ancillary.ts";
export { effectiveUid, readPeerCredentials } from "./peer_credentials.ts";
export { type Line, makeRaw } from "./termios.ts";
export { Multicast, Udp, type UDP_CALLS, udpCalls } from "./udp.ts";
export { commandLine, dieWithParent, socketPair } from "./process.ts";
export { openPty, type Pty, setTerminalModes, setWindowSize } from "./pty.ts";
export {
  At,
  type AT_CALLS,
  atCalls,
  openDirectoryBeneath,
  readCached,
  readEntries,
  renameAt,
  statAt,
} from "./at.ts";
export {
  detachMount,
  deviceOf,
  effectiveGid,
  mountFilesystem,
  openFuseDevice,
  setReadahead,
  writeAside,
  writeBoth,
} from "./mount.ts";
export { findTcpSocket, type TcpEnd } from "./socket_owner.ts";
