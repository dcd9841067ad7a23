import { getSystemErrorName } from "node:util";
import { lazyLibrary, LIBC } from "./library.ts";

/** The errno values that callers act on. They are the same on x64 and arm64. */
export const Errno = {
  EINTR: 4,
  EBADF: 9,
  EAGAIN: 11,
  ENOMEM: 12,
  ENFILE: 23,
  EMFILE: 24,
  ERANGE: 34,
  ENOBUFS: 105,
  EINPROGRESS: 115,
  ECANCELED: 125,
} as const;

const libc = lazyLibrary(LIBC, {
  __errno_location: { parameters: [], result: "pointer" },
  strerror: { parameters: ["i32"], result: "pointer" },
});

let location: Int32Array | undefined;

/** Finds errno ahead of the first call that may fail, as finding it can change it. */
export function locateErrno(): void {
  location ??= new Int32Array(Deno.UnsafePointerView.getArrayBuffer(libc().__errno_location()!, 4));
}

/** The last synchronous call's errno. Read it straight after that call. */
export function errno(): number {
  return location![0];
}

/** A system call failed. It has the shape of Node's errors, so one table can translate both. */
export class SystemError extends Error {
  /** The name of the class. */
  override readonly name = "SystemError";
  /** The errno's name, such as `EADDRINUSE`. */
  readonly code: string;
  /** The number that the call left in `errno`. */
  readonly errno: number;

  /** The failure of `call`. With no `number`, make it before any other call is made. */
  constructor(call: string, number: number = errno()) {
    super(`${call}: ${Deno.UnsafePointerView.getCString(libc().strerror(number)!)}`);
    this.errno = number;
    this.code = getSystemErrorName(-number) ?? `E${number}`;
  }
}

/** Returns a call's result, or throws its errno if the result is negative. */
export function check(call: string, result: number): number {
  if (result < 0) throw new SystemError(call);
  return result;
}
