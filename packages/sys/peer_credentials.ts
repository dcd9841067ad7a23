import { check } from "./errno.ts";
import { lazyLibc } from "./libc.ts";
import { Sock, socketCalls } from "./socket.ts";

const libc = lazyLibc({ geteuid: { parameters: [], result: "u32" } });

const SO_PEERCRED = 17;

/** A `struct ucred`: who the other end of a Unix socket was when it connected or listened. */
export function readPeerCredentials(fd: number): { pid: number; uid: number; gid: number } {
  const ucred = new Uint32Array(3);
  const size = Uint32Array.of(ucred.byteLength);
  check("getsockopt", socketCalls().getsockopt(fd, Sock.SOL_SOCKET, SO_PEERCRED, ucred, size));
  return { pid: ucred[0], uid: ucred[1], gid: ucred[2] };
}

/** The user that peers see this process as. */
export function effectiveUid(): number {
  return libc().geteuid();
}
