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
export { CLOEXEC, descriptorCalls, NONBLOCK } from "./libc.ts";
export { cString, ffiObstacle } from "./library.ts";
export {
  decodeSockaddr,
  encodeSockaddr,
  SOCKADDR_IP_SIZE,
  type SocketAddress,
  socketAddress,
} from "./sockaddr.ts";
export { isListening, setSocketOption, Sock, socketCalls, takeSocketError } from "./socket.ts";
export { openMemoryFile, sendFile } from "./memory_file.ts";
export { openRouteSocket } from "./netlink.ts";
export { sslCalls } from "./ssl.ts";
export { SSL_MAX_RECORD, SslConnection } from "./ssl_connection.ts";
export { SslContext, type SslSettings } from "./ssl_context.ts";
export { duplicateDescriptor, RightsMessage, SCM_MAX_FD } from "./ancillary.ts";
export { effectiveUid, readPeerCredentials } from "./peer_credentials.ts";
export { makeRaw } from "./termios.ts";
export { Multicast, Udp, udpCalls } from "./udp.ts";
export { commandLine, dieWithParent, socketPair } from "./process.ts";
export { openPty, setTerminalModes, setWindowSize } from "./pty.ts";
export {
  At,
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
