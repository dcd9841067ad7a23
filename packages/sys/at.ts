import { CLOEXEC, lazyLibc } from "./libc.ts";
import { ARM, type Library } from "./library.ts";

/** Calls on names relative to a folder's descriptor, as `Deno.dlopen` takes them. */
export const AT_CALLS = {
  openat: { parameters: ["i32", "buffer", "i32", "u32"], result: "i32" },
  readlinkat: { parameters: ["i32", "buffer", "buffer", "u32"], result: "i32" },
  mkdirat: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  mkfifoat: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  unlinkat: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  symlinkat: { parameters: ["buffer", "i32", "buffer"], result: "i32" },
  linkat: { parameters: ["i32", "buffer", "i32", "buffer", "i32"], result: "i32" },
  fchownat: { parameters: ["i32", "buffer", "u32", "u32", "i32"], result: "i32" },
  utimensat: { parameters: ["i32", "buffer", "buffer", "i32"], result: "i32" },
  fstatvfs: { parameters: ["i32", "buffer"], result: "i32" },
  access: { parameters: ["buffer", "i32"], result: "i32" },
  chmod: { parameters: ["buffer", "u32"], result: "i32" },
  getxattr: { parameters: ["buffer", "buffer", "buffer", "u32"], result: "i32" },
  setxattr: { parameters: ["buffer", "buffer", "buffer", "u32", "i32"], result: "i32" },
  listxattr: { parameters: ["buffer", "buffer", "u32"], result: "i32" },
  removexattr: { parameters: ["buffer", "buffer"], result: "i32" },
  ftruncate: { parameters: ["i32", "i64"], result: "i32" },
  fallocate: { parameters: ["i32", "i32", "i64", "i64"], result: "i32" },
  lseek: { parameters: ["i32", "i64", "i32"], result: "i64" },
  pwrite: { parameters: ["i32", "buffer", "u32", "i64"], result: "i32" },
  pread: { parameters: ["i32", "buffer", "u32", "i64"], result: "i32" },
  preadv2: { parameters: ["i32", "buffer", "i32", "i64", "i32"], result: "i32" },
  // These run on another thread, where their errno is lost.
  preadAside: {
    name: "pread",
    parameters: ["i32", "buffer", "u32", "i64"],
    result: "i32",
    nonblocking: true,
  },
  fsyncAside: { name: "fsync", parameters: ["i32"], result: "i32", nonblocking: true },
  fdatasyncAside: { name: "fdatasync", parameters: ["i32"], result: "i32", nonblocking: true },
} as const;

/** The calls on files, named from a directory's descriptor wherever Linux allows that. */
export const atCalls: () => Library<typeof AT_CALLS> = lazyLibc(AT_CALLS);

/** The flags of those calls. Two of them differ between x64 and arm64. */
export const At: Readonly<
  Record<
    | "FDCWD"
    | "SYMLINK_NOFOLLOW"
    | "REMOVEDIR"
    | "EMPTY_PATH"
    | "O_NOCTTY"
    | "O_DIRECTORY"
    | "O_NOFOLLOW"
    | "O_PATH",
    number
  >
> = {
  FDCWD: -100,
  SYMLINK_NOFOLLOW: 0x100,
  REMOVEDIR: 0x200,
  EMPTY_PATH: 0x1000,
  O_NOCTTY: 0o400,
  O_DIRECTORY: ARM ? 0o40000 : 0o200000,
  O_NOFOLLOW: ARM ? 0o100000 : 0o400000,
  O_PATH: 0o10000000,
};

// Deno runs on glibc 2.27, which has no function for any of these.
const SYS_statx = ARM ? 291 : 332, SYS_renameat2 = ARM ? 276 : 316;
const SYS_getdents64 = ARM ? 61 : 217, SYS_openat2 = 437;
const STATX = {
  name: "syscall",
  parameters: ["u32", "i32", "buffer", "i32", "u32", "buffer"],
  result: "i32",
} as const;
const kernel = lazyLibc({
  statx: STATX,
  statxAside: { ...STATX, nonblocking: true },
  renameat2: {
    name: "syscall",
    parameters: ["u32", "i32", "buffer", "i32", "buffer", "u32"],
    result: "i32",
  },
  getdents64: { name: "syscall", parameters: ["u32", "i32", "buffer", "u32"], result: "i32" },
  openat2: {
    name: "syscall",
    parameters: ["u32", "i32", "buffer", "buffer", "u32"],
    result: "i32",
  },
});

const STATX_BASIC_STATS = 0x7ff, AT_STATX_DONT_SYNC = 0x4000;

/** Fills a `struct statx` with what `stat` would tell. */
export function statAt(directory: number, name: Uint8Array, flags: number, into: DataView): number {
  return kernel().statx(SYS_statx, directory, name, flags, STATX_BASIC_STATS, into);
}

/** Fills a `struct statx` on another thread, with only what is known without asking the filesystem. */
export function statAside(path: Uint8Array, into: Uint32Array): Promise<number> {
  return kernel().statxAside(SYS_statx, At.FDCWD, path, AT_STATX_DONT_SYNC, 0, into);
}

/** renameat2(2). */
export function renameAt(
  source: number,
  old: Uint8Array,
  target: number,
  name: Uint8Array,
  flags: number,
): number {
  return kernel().renameat2(SYS_renameat2, source, old, target, name, flags);
}

/** Reads a directory's next `linux_dirent64`s, and returns their size. */
export function readEntries(fd: number, into: Uint8Array): number {
  return kernel().getdents64(SYS_getdents64, fd, into, into.length);
}

const RESOLVE_NO_SYMLINKS = 4n, RESOLVE_BENEATH = 8n;
const DIRECTORY_BENEATH = new BigUint64Array(new ArrayBuffer(24));
DIRECTORY_BENEATH[0] = BigInt(At.O_PATH | At.O_DIRECTORY | CLOEXEC);
DIRECTORY_BENEATH[2] = RESOLVE_NO_SYMLINKS | RESOLVE_BENEATH;

/** Names the directory at `path` beneath another, through no link. It takes Linux 5.6. */
export function openDirectoryBeneath(directory: number, path: Uint8Array): number {
  return kernel().openat2(SYS_openat2, directory, path, DIRECTORY_BENEATH, 24);
}

const RWF_NOWAIT = 8;
const vectors = new BigUint64Array(new ArrayBuffer(32));

/** One or two `struct iovec`s for these bytes, valid until the next call. */
export function ioVectors(first: Uint8Array, second?: Uint8Array): BigUint64Array {
  (second ? [first, second] : [first]).forEach((bytes, index) => {
    // Asking for `buffer` moves a small array off V8's heap, where it could change place.
    const start = Deno.UnsafePointer.value(Deno.UnsafePointer.of(bytes.buffer as ArrayBuffer));
    vectors[2 * index] = start + BigInt(bytes.byteOffset);
    vectors[2 * index + 1] = BigInt(bytes.length);
  });
  return vectors;
}

/** Like `pread`, but takes only what the page cache holds, and so never waits for a disk. */
export function readCached(fd: number, bytes: Uint8Array, offset: number): number {
  return atCalls().preadv2(fd, ioVectors(bytes), 1, BigInt(offset), RWF_NOWAIT);
}
