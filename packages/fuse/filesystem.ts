/** A result, or the promise of it. An answer that is at hand costs no promise. */
export type Awaitable<Value> = Value | PromiseLike<Value>;

/** Who made a request, and whether they still want it. */
export interface Call {
  /** The caller's user. It is 0 for what the kernel does by itself, such as `release`. */
  readonly uid: number;
  /** The caller's group. */
  readonly gid: number;
  /** The caller's thread. */
  readonly pid: number;
  /**
   * Aborts when the caller is interrupted or the mount ends. Throw its reason to answer `EINTR`.
   * It is made on first use, at a few microseconds.
   */
  readonly signal: AbortSignal;
}

/** The call of `open` or `create`, on which they may say how the kernel is to treat the file. */
export interface OpenCall extends Call {
  /** Bypass the page cache and ignore the file's size, as a file in /proc does. */
  directIo?: boolean;
  /** Keep what is cached of the file from earlier opens. */
  keepCache?: boolean;
  /** Refuse seeks, as a pipe does. */
  nonseekable?: boolean;
}

/** What stat(2) shows. A field that is left out is 0, unless it says otherwise. */
export interface Attributes {
  /** The `FileType` and the permission bits. */
  mode: number;
  /** The length in bytes. */
  size?: number;
  /** The inode number, which hard links share. @default one that the mount picks, also for 0 */
  ino?: number | bigint;
  /** How many names it has. @default 1 */
  nlink?: number;
  /** Its owner. @default the user who mounted */
  uid?: number;
  /** Its group. @default the group that mounted */
  gid?: number;
  /** The device that a device file stands for. */
  rdev?: number;
  /** The room that it takes, in units of 512 bytes. @default enough for `size` */
  blocks?: number;
  /** When it was last read, in nanoseconds since 1970. */
  atimeNs?: bigint;
  /** When its content last changed. */
  mtimeNs?: bigint;
  /** When its content or attributes last changed. */
  ctimeNs?: bigint;
}

/** One name in a directory. */
export interface DirectoryEntry {
  /** The name alone, with no slash. */
  name: string;
  /** Its `FileType`, which spares `find` a `getattr`. */
  type?: number;
  /** All that `getattr` would say, which spares `ls -l` one. */
  attributes?: Attributes;
}

/** A directory's content, read only as fast as the caller asks. `.` and `..` may be left out. */
export type Listing = Iterable<string | DirectoryEntry> | AsyncIterable<string | DirectoryEntry>;

/** A time to set: nanoseconds since 1970, the present, or nothing to leave it as it is. */
export type NewTime = bigint | "now" | undefined;

/** What statvfs(3) shows. A field that is left out is 0, unless it says otherwise. */
export interface FilesystemStats {
  /** The best size for a transfer. @default 4096 */
  bsize?: number;
  /** The unit of the block counts. @default `bsize` */
  frsize?: number;
  /** All blocks. */
  blocks?: number;
  /** Free blocks. */
  bfree?: number;
  /** Free blocks that any user may take. */
  bavail?: number;
  /** All inodes. */
  files?: number;
  /** Free inodes. */
  ffree?: number;
  /** The longest name, in bytes. @default 255 */
  namemax?: number;
}

/** A lock on a range of a file. */
export interface FileLock {
  /** Shared, exclusive, or the end of either. */
  type: "read" | "write" | "unlock";
  /** The first byte. */
  start: number;
  /** The last byte, or `Infinity`. */
  end: number;
  /** The process that holds it, for display. */
  pid: number;
  /** Who holds it. Locks of one owner never conflict. */
  owner: bigint;
}

/** What a filesystem is told of its mount. */
export interface MountInfo {
  /** Where it is mounted, as an absolute path with no links. */
  readonly mountpoint: string;
  /** The version of the kernel's protocol that is in use, such as `7.31`. */
  readonly protocol: string;
  /** The most bytes in one `read` or `write`. */
  readonly maxTransfer: number;
  /** Has the kernel drop what it has cached of `path` and all beneath, after a change elsewhere. */
  invalidate(path: string): void;
}

/**
 * A filesystem, as FUSE's high-level operations. Each is optional, and may be async; they run
 * concurrently. One that is missing answers `ENOSYS`, except that `open`, `opendir`, the two
 * releases and `statfs` then succeed. One that throws answers with the error's errno.
 *
 * A path starts with `/`, the root of the mount, and is as `decodeName` makes it. `Handle` is
 * whatever `open`, `create` and `opendir` return, and is given back with each call on that file.
 */
export interface Filesystem<Handle = unknown> {
  /**
   * Says that a handle goes on working, in `getattr` too, once its file has no name. Otherwise an
   * open file that is removed is renamed to `.fuse_hidden…` until it closes, as libfuse does.
   */
  readonly hardRemove?: boolean;

  /** The mount has begun. No other operation is called before this is done. */
  init?(mount: MountInfo): Awaitable<void>;
  /** The mount has ended, and every handle is released. */
  destroy?(): Awaitable<void>;

  /** The attributes of `path` itself, not of what it links to. `ENOENT` says that there is none. */
  getattr?(path: string, handle: Handle | undefined, call: Call): Awaitable<Attributes>;
  /** Throws unless the caller may read (4), write (2) and execute (1) as `mask` asks. */
  access?(path: string, mask: number, call: Call): Awaitable<void>;
  /** Sets the permission bits. */
  chmod?(path: string, handle: Handle | undefined, mode: number, call: Call): Awaitable<void>;
  /** Sets the owner, the group or both. */
  chown?(
    path: string,
    handle: Handle | undefined,
    uid: number | undefined,
    gid: number | undefined,
    call: Call,
  ): Awaitable<void>;
  /** Cuts a file to `size`, or extends it with zeros. */
  truncate?(path: string, handle: Handle | undefined, size: number, call: Call): Awaitable<void>;
  /** Sets when it was last read and last changed. */
  utimens?(
    path: string,
    handle: Handle | undefined,
    atime: NewTime,
    mtime: NewTime,
    call: Call,
  ): Awaitable<void>;
  /** The size of the whole filesystem, and the room in it. */
  statfs?(path: string, call: Call): Awaitable<FilesystemStats>;

  /** What a symbolic link points at. */
  readlink?(path: string, call: Call): Awaitable<string>;
  /** Makes `path` a symbolic link to `target`. */
  symlink?(target: string, path: string, call: Call): Awaitable<void>;
  /** Gives the file at `from` the further name `to`. */
  link?(from: string, to: string, call: Call): Awaitable<void>;
  /** Makes a FIFO, socket or device file, or a regular one where there is no `create`. */
  mknod?(path: string, mode: number, rdev: number, call: Call): Awaitable<void>;
  /** Makes a directory with these permission bits. The caller's umask is applied already. */
  mkdir?(path: string, mode: number, call: Call): Awaitable<void>;
  /** Removes a name that is not a directory's. */
  unlink?(path: string, call: Call): Awaitable<void>;
  /** Removes an empty directory. */
  rmdir?(path: string, call: Call): Awaitable<void>;
  /** Moves `from` to `to`, replacing what is there. Throw `EINVAL` for a `RenameFlag` not honoured. */
  rename?(from: string, to: string, flags: number, call: Call): Awaitable<void>;

  /** Opens a file with these `OpenFlag`s. A mount calls `truncate` rather than pass `TRUNC`. */
  open?(path: string, flags: number, call: OpenCall): Awaitable<Handle>;
  /** Makes a regular file and opens it. */
  create?(path: string, mode: number, flags: number, call: OpenCall): Awaitable<Handle>;
  /** `size` bytes from `offset`. Fewer mean that the file ends there. */
  read?(
    path: string,
    handle: Handle,
    offset: number,
    size: number,
    call: Call,
  ): Awaitable<Uint8Array>;
  /** Writes `data`, which is the filesystem's to keep, and returns how many bytes it took. */
  write?(
    path: string,
    handle: Handle,
    offset: number,
    data: Uint8Array,
    call: Call,
  ): Awaitable<number>;
  /** One of the file's descriptors is closing. What this throws, close(2) returns. */
  flush?(path: string, handle: Handle, call: Call): Awaitable<void>;
  /** Makes the content last, and unless `dataOnly` the attributes too. */
  fsync?(path: string, handle: Handle, dataOnly: boolean, call: Call): Awaitable<void>;
  /** The last use of a handle from `open` or `create`. */
  release?(path: string, handle: Handle, call: Call): Awaitable<void>;
  /** Reserves a range, or zeroes it, by the `mode` of fallocate(2). */
  fallocate?(
    path: string,
    handle: Handle,
    mode: number,
    offset: number,
    length: number,
    call: Call,
  ): Awaitable<void>;
  /** Where the next data or hole is, from `offset` on. `ENXIO` says that there is none. */
  lseek?(
    path: string,
    handle: Handle,
    offset: number,
    whence: "data" | "hole",
    call: Call,
  ): Awaitable<number>;
  /** Copies between two open files, and returns the count. Without it the kernel reads and writes. */
  copyFileRange?(
    from: string,
    fromHandle: Handle,
    fromOffset: number,
    to: string,
    toHandle: Handle,
    toOffset: number,
    length: number,
    call: Call,
  ): Awaitable<number>;

  /** Opens a directory. */
  opendir?(path: string, call: Call): Awaitable<Handle>;
  /** Lists a directory from its start. `handle` is from `opendir`, if there is one. */
  readdir?(path: string, handle: Handle | undefined, call: Call): Awaitable<Listing>;
  /** Makes a directory's content last. */
  fsyncdir?(
    path: string,
    handle: Handle | undefined,
    dataOnly: boolean,
    call: Call,
  ): Awaitable<void>;
  /** The last use of a handle from `opendir`. */
  releasedir?(path: string, handle: Handle | undefined, call: Call): Awaitable<void>;

  /** An extended attribute's value. `ENODATA` says that there is none. */
  getxattr?(path: string, name: string, call: Call): Awaitable<Uint8Array>;
  /** Sets an extended attribute, as far as the `XattrFlag`s allow. */
  setxattr?(
    path: string,
    name: string,
    value: Uint8Array,
    flags: number,
    call: Call,
  ): Awaitable<void>;
  /** The names of the extended attributes. */
  listxattr?(path: string, call: Call): Awaitable<Iterable<string>>;
  /** Removes an extended attribute. */
  removexattr?(path: string, name: string, call: Call): Awaitable<void>;

  /** A lock that stands in the way of `lock`, if any does. */
  getlk?(path: string, handle: Handle, lock: FileLock, call: Call): Awaitable<FileLock | undefined>;
  /** Takes or ends a lock of fcntl(2), or throws `EAGAIN`. Without it, the kernel keeps them. */
  setlk?(path: string, handle: Handle, lock: FileLock, wait: boolean, call: Call): Awaitable<void>;
  /** Takes or ends a lock of flock(2), or throws `EAGAIN`. Without it, the kernel keeps them. */
  flock?(path: string, handle: Handle, lock: FileLock, wait: boolean, call: Call): Awaitable<void>;
  /** An ioctl(2), whose `command` encodes the sizes of `input` and of the output. */
  ioctl?(
    path: string,
    handle: Handle,
    command: number,
    argument: bigint,
    input: Uint8Array,
    outputSize: number,
    call: Call,
  ): Awaitable<{ result?: number; output?: Uint8Array }>;
  /** Which of poll(2)'s `events` hold now. Call `notify`, if given, once that may have changed. */
  poll?(
    path: string,
    handle: Handle,
    events: number,
    notify: (() => void) | undefined,
    call: Call,
  ): Awaitable<number>;
  /** The block of the device that holds `block` of a file. Only a `blkdev` mount is asked. */
  bmap?(path: string, blockSize: number, block: number, call: Call): Awaitable<number>;
}
