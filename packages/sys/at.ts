import { CLOEXEC, lazyLibc } from "./libc.ts";
import type { Library } from "./library.ts";

const AT_CALLS = {
  openat: { parameters: ["i32", "buffer", "i32", "u32"], result: "i32" },
  statx: { parameters: ["i32", "buffer", "i32", "u32", "buffer"], result: "i32" },
  readlinkat: { parameters: ["i32", "buffer", "buffer", "u32"], result: "i32" },
  mkdirat: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  mkfifoat: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  unlinkat: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  symlinkat: { parameters: ["buffer", "i32", "buffer"], result: "i32" },
  linkat: { parameters: ["i32", "buffer", "i32", "buffer", "i32"], result: "i32" },
  renameat2: { parameters: ["i32", "buffer", "i32", "buffer", "u32"], result: "i32" },
  fchownat: { parameters: ["i32", "buffer", "u32", "u32", "i32"], result: "i32" },
  utimensat: { parameters: ["i32", "buffer", "buffer", "i32"], result: "i32" },
  getdents64: { parameters: ["i32", "buffer", "u32"], result: "i32" },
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
  // glibc has no openat2.
  openat2: {
    name: "syscall",
    parameters: ["u32", "i32", "buffer", "buffer", "u32"],
    result: "i32",
  },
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

const ARM = typeof Deno !== "undefined" && Deno.build.arch === "aarch64";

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

const SYS_OPENAT2 = 437, RESOLVE_NO_SYMLINKS = 4n, RESOLVE_BENEATH = 8n;
const DIRECTORY_BENEATH = new BigUint64Array(new ArrayBuffer(24));
DIRECTORY_BENEATH[0] = BigInt(At.O_PATH | At.O_DIRECTORY | CLOEXEC);
DIRECTORY_BENEATH[2] = RESOLVE_NO_SYMLINKS | RESOLVE_BENEATH;

/** Names the directory at `path` beneath another, through no link. It takes Linux 5.6. */
export function openDirectoryBeneath(directory: number, path: Uint8Array): number {
  return atCalls().openat2(SYS_OPENAT2, directory, path, DIRECTORY_BENEATH, 24);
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
