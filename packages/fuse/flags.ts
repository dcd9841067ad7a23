/** The kind of a file, as the top bits of its `mode`: `(mode & FileType.MASK) === FileType.FILE`. */
export const FileType = {
  MASK: 0o170000,
  FIFO: 0o010000,
  CHARACTER_DEVICE: 0o020000,
  DIRECTORY: 0o040000,
  BLOCK_DEVICE: 0o060000,
  FILE: 0o100000,
  SYMLINK: 0o120000,
  SOCKET: 0o140000,
} as const;

/** The flags of `open` and `create`, in Linux's numbering on every platform. */
export const OpenFlag = {
  ACCMODE: 3,
  RDONLY: 0,
  WRONLY: 1,
  RDWR: 2,
  CREAT: 0o100,
  EXCL: 0o200,
  TRUNC: 0o1000,
  APPEND: 0o2000,
  NONBLOCK: 0o4000,
  DSYNC: 0o10000,
  SYNC: 0o4010000,
} as const;

/** The flags of `rename`, as in renameat2(2). */
export const RenameFlag = { NOREPLACE: 1, EXCHANGE: 2 } as const;

/** The flags of `setxattr`, as in setxattr(2). */
export const XattrFlag = { CREATE: 1, REPLACE: 2 } as const;
