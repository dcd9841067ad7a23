// The numbers of <linux/fuse.h>.

/** The version that is spoken, and the oldest kernel's that has the same structs (Linux 3.15). */
export const MAJOR = 7, MINOR = 31, OLDEST_MINOR = 23;

export const IN_HEADER_SIZE = 40, OUT_HEADER_SIZE = 16;
export const ROOT_ID = 1;

/** The most that Linux moves in one request, as it is set up by default. */
export const MAX_TRANSFER = 1024 * 1024;
export const MAX_REQUEST = MAX_TRANSFER + 4096;

export const Opcode = {
  LOOKUP: 1,
  FORGET: 2,
  GETATTR: 3,
  SETATTR: 4,
  READLINK: 5,
  SYMLINK: 6,
  MKNOD: 8,
  MKDIR: 9,
  UNLINK: 10,
  RMDIR: 11,
  RENAME: 12,
  LINK: 13,
  OPEN: 14,
  READ: 15,
  WRITE: 16,
  STATFS: 17,
  RELEASE: 18,
  FSYNC: 20,
  SETXATTR: 21,
  GETXATTR: 22,
  LISTXATTR: 23,
  REMOVEXATTR: 24,
  FLUSH: 25,
  INIT: 26,
  OPENDIR: 27,
  READDIR: 28,
  RELEASEDIR: 29,
  FSYNCDIR: 30,
  GETLK: 31,
  SETLK: 32,
  SETLKW: 33,
  ACCESS: 34,
  CREATE: 35,
  INTERRUPT: 36,
  BMAP: 37,
  DESTROY: 38,
  IOCTL: 39,
  POLL: 40,
  BATCH_FORGET: 42,
  FALLOCATE: 43,
  READDIRPLUS: 44,
  RENAME2: 45,
  LSEEK: 46,
  COPY_FILE_RANGE: 47,
} as const;

export const InitFlag = {
  ASYNC_READ: 0x1,
  POSIX_LOCKS: 0x2,
  BIG_WRITES: 0x20,
  FLOCK_LOCKS: 0x400,
  HAS_IOCTL_DIR: 0x800,
  AUTO_INVAL_DATA: 0x1000,
  DO_READDIRPLUS: 0x2000,
  READDIRPLUS_AUTO: 0x4000,
  ASYNC_DIO: 0x8000,
  PARALLEL_DIROPS: 0x40000,
  ABORT_ERROR: 0x200000,
  MAX_PAGES: 0x400000,
} as const;

/** What a SETATTR sets. */
export const Fattr = {
  MODE: 0x1,
  UID: 0x2,
  GID: 0x4,
  SIZE: 0x8,
  ATIME: 0x10,
  MTIME: 0x20,
  FH: 0x40,
  ATIME_NOW: 0x80,
  MTIME_NOW: 0x100,
} as const;

export const Notify = { POLL: 1, INVAL_INODE: 2, INVAL_ENTRY: 3 } as const;
