import { At, atCalls, ioVectors, statAside } from "./at.ts";
import { check } from "./errno.ts";
import { CLOEXEC, descriptorCalls, lazyLibc } from "./libc.ts";
import { cString } from "./library.ts";

const MOUNT = {
  parameters: ["buffer", "buffer", "buffer", "u32", "buffer"],
  result: "i32",
} as const;

// Whatever walks a path may meet a FUSE mount that this very thread serves, so it runs on another.
const libc = lazyLibc({
  mount: MOUNT,
  mountAside: { ...MOUNT, name: "mount", nonblocking: true },
  umount2: { parameters: ["buffer", "i32"], result: "i32", nonblocking: true },
  write: { parameters: ["i32", "buffer", "u32"], result: "i32", nonblocking: true },
  writev: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  getegid: { parameters: [], result: "u32" },
});

const O_WRONLY = 1, O_RDWR = 2, MNT_DETACH = 2, UMOUNT_NOFOLLOW = 8;
/** Indexes of 32-bit words in a `struct statx`. */
const DEV_MAJOR = 34, DEV_MINOR = 35;

/** The group that this process acts as. */
export function effectiveGid(): number {
  return libc().getegid();
}

/** Opens /dev/fuse, for a mount to be made on. */
export function openFuseDevice(): number {
  const fd = atCalls().openat(At.FDCWD, cString("/dev/fuse"), O_RDWR | CLOEXEC, 0);
  return check("open /dev/fuse", fd);
}

/** mount(2). */
export async function mountFilesystem(
  source: string,
  target: string,
  type: string,
  flags: number,
  data: string,
): Promise<void> {
  const args = [cString(source), cString(target), cString(type), flags, cString(data)] as const;
  // The other thread's errno is lost, so a failure is repeated here to learn it.
  if (await libc().mountAside(...args) < 0) check("mount", libc().mount(...args));
}

/** Takes the mount at `path` out of the tree, even while it is in use. It says whether it could. */
export async function detachMount(path: string): Promise<boolean> {
  return await libc().umount2(cString(path), MNT_DETACH | UMOUNT_NOFOLLOW) === 0;
}

/** The `major:minor` of the filesystem at `path`, which is not itself asked. */
export async function deviceOf(path: string): Promise<string | undefined> {
  const statx = new Uint32Array(64);
  const result = await statAside(cString(path), statx);
  return result < 0 ? undefined : `${statx[DEV_MAJOR]}:${statx[DEV_MINOR]}`;
}

/** Sets how far the kernel reads ahead on `device`, which takes root. It says whether it could. */
export function setReadahead(device: string, bytes: number): boolean {
  const path = cString(`/sys/class/bdi/${device}/read_ahead_kb`);
  const fd = atCalls().openat(At.FDCWD, path, O_WRONLY | CLOEXEC, 0);
  if (fd < 0) return false;
  const text = cString(String(bytes >> 10));
  const written = descriptorCalls().write(fd, text, text.length - 1);
  descriptorCalls().close(fd);
  return written > 0;
}

/** One `write` of two parts, with no copy to join them. */
export function writeBoth(fd: number, first: Uint8Array, second: Uint8Array): number {
  return libc().writev(fd, ioVectors(first, second), 2);
}

/** A `write` on another thread. */
export function writeAside(fd: number, bytes: Uint8Array): Promise<number> {
  return libc().write(fd, bytes, bytes.length);
}
