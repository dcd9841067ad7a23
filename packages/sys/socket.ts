import { check } from "./errno.ts";
import { lazyLibc } from "./libc.ts";
import type { Library } from "./library.ts";

/** Constants of <sys/socket.h> and <netinet/*.h>. They are the same on x64 and arm64. */
export const Sock = {
  AF_UNIX: 1,
  AF_INET: 2,
  AF_INET6: 10,
  STREAM: 1,
  SOL_SOCKET: 1,
  SO_REUSEADDR: 2,
  SO_TYPE: 3,
  SO_ERROR: 4,
  SO_LINGER: 13,
  SO_REUSEPORT: 15,
  SO_PEERNAME: 28,
  SO_ACCEPTCONN: 30,
  IPPROTO_TCP: 6,
  TCP_NODELAY: 1,
  IPPROTO_IPV6: 41,
  IPV6_V6ONLY: 26,
  MSG_NOSIGNAL: 0x4000,
  SHUT_WR: 1,
} as const;

/** Calls on sockets, as `Deno.dlopen` takes them. */
export const SOCKET_CALLS = {
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  bind: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  listen: { parameters: ["i32", "i32"], result: "i32" },
  accept4: { parameters: ["i32", "buffer", "buffer", "i32"], result: "i32" },
  connect: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  shutdown: { parameters: ["i32", "i32"], result: "i32" },
  recv: { parameters: ["i32", "buffer", "u32", "i32"], result: "i32" },
  send: { parameters: ["i32", "buffer", "u32", "i32"], result: "i32" },
  getsockname: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  getpeername: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  getsockopt: { parameters: ["i32", "i32", "i32", "buffer", "buffer"], result: "i32" },
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  if_nametoindex: { parameters: ["buffer"], result: "u32" },
} as const;

/** The socket calls. */
export const socketCalls: () => Library<typeof SOCKET_CALLS> = lazyLibc(SOCKET_CALLS);

/** Sets an option whose value is one or more ints. */
export function setSocketOption(fd: number, level: number, name: number, ...ints: number[]): void {
  const value = Int32Array.from(ints);
  check("setsockopt", socketCalls().setsockopt(fd, level, name, value, value.byteLength));
}

/** Takes the errno that is pending on a socket, or 0. */
export function takeSocketError(fd: number): number {
  const value = new Int32Array(1);
  const size = Uint32Array.of(4);
  check("getsockopt", socketCalls().getsockopt(fd, Sock.SOL_SOCKET, Sock.SO_ERROR, value, size));
  return value[0];
}

/** Whether `fd` is a stream socket that listens. */
export function isListening(fd: number): boolean {
  const value = new Int32Array(1);
  const has = (name: number, expected: number): boolean =>
    socketCalls().getsockopt(fd, Sock.SOL_SOCKET, name, value, Uint32Array.of(4)) === 0 &&
    value[0] === expected;
  return has(Sock.SO_TYPE, Sock.STREAM) && has(Sock.SO_ACCEPTCONN, 1);
}
