import { check } from "./errno.ts";
import { lazyLibc } from "./libc.ts";

const F_SETFD = 2, FD_CLOEXEC = 1, F_GETFL = 3, F_SETFL = 4;

const libc = lazyLibc({ fcntl: { parameters: ["i32", "i32", "i32"], result: "i32" } });

/** The flags that `fd` was opened with. The lowest two bits are the access mode. */
export function statusFlags(fd: number): number {
  return check("fcntl", libc().fcntl(fd, F_GETFL, 0));
}

/** Sets those of the flags that can change, such as `NONBLOCK`. Every duplicate shares them. */
export function setStatusFlags(fd: number, flags: number): void {
  libc().fcntl(fd, F_SETFL, flags);
}

/** Sets whether the programs that this process starts get a copy of `fd`. */
export function setInheritable(fd: number, inheritable: boolean): void {
  check("fcntl", libc().fcntl(fd, F_SETFD, inheritable ? 0 : FD_CLOEXEC));
}
