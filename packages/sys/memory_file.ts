import { descriptorCalls, lazyLibc } from "./libc.ts";
import { cString } from "./library.ts";

const MFD_CLOEXEC = 1, RLIMIT_FSIZE = 1;

const libc = lazyLibc({
  getrlimit: { parameters: ["i32", "buffer"], result: "i32" },
  memfd_create: { parameters: ["buffer", "u32"], result: "i32" },
  sendfile: { parameters: ["i32", "i32", "buffer", "u32"], result: "i32" },
});

/** An `off_t`, as its two halves, which needs no bigint. */
const position = new Uint32Array(2);

/** A file with no name that holds a copy of `bytes`, or nothing if the system will not make one. */
export function openMemoryFile(bytes: Uint8Array): number | undefined {
  // The limit on a file's size holds for this one too, and a write at the limit ends the process.
  const limit = new BigUint64Array(2);
  if (libc().getrlimit(RLIMIT_FSIZE, limit) < 0 || limit[0] < bytes.length) return undefined;
  const fd = libc().memfd_create(cString("netrole"), MFD_CLOEXEC);
  if (fd < 0) return undefined;
  if (descriptorCalls().write(fd, bytes, bytes.length) === bytes.length) return fd;
  descriptorCalls().close(fd);
}

/**
 * Hands a socket the pages of a file, from an `offset` below 4 GiB. It returns as `send` does. It
 * takes no MSG_NOSIGNAL, but Deno ignores SIGPIPE.
 */
export function sendFile(socket: number, file: number, offset: number, length: number): number {
  position[0] = offset;
  return libc().sendfile(socket, file, position, length);
}
