import type { Context } from "@netrole/core";
import { checkOptions, is, type Rules } from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import { FilesystemError } from "./errno.ts";
import type { Call, Filesystem } from "./filesystem.ts";
import { FileType, OpenFlag, RenameFlag, XattrFlag } from "./flags.ts";
import { attributesOf, type Inode, Inodes, NAME_MAX, type Place } from "./memory_inodes.ts";
import { decodeName, encodeName, splitPath } from "./names.ts";

/** What mknod(2) makes. A peer that the filesystem is lent to can ask for any other bits. */
const NODE_TYPES: readonly number[] = [
  FileType.FILE,
  FileType.FIFO,
  FileType.SOCKET,
  FileType.CHARACTER_DEVICE,
  FileType.BLOCK_DEVICE,
];

/** Options for {@linkcode memoryFilesystem}. */
export interface MemoryFilesystemOptions {
  /** The most bytes of content, names and attributes. Past it comes `ENOSPC`. @default 1 GiB */
  maxSize?: number;
  /** The context whose clock gives files their times. @default the thread's own */
  context?: Context;
}

const RULES: Rules<MemoryFilesystemOptions> = {
  maxSize: is.between(0, Number.MAX_SAFE_INTEGER),
  context: is.object,
};

const FALLOC_KEEP_SIZE = 1, FALLOC_PUNCH_HOLE = 2, FALLOC_ZERO_RANGE = 0x10;
const BLOCK = 4096;

function taken({ inode }: Place): Inode {
  if (!inode) throw new FilesystemError("ENOENT");
  return inode;
}

function regular(inode: Inode): Inode {
  if ((inode.mode & FileType.MASK) === FileType.FILE) return inode;
  throw new FilesystemError(inode.entries ? "EISDIR" : "EINVAL");
}

function checkRemovable({ entries }: Inode, asDirectory: boolean): void {
  if (asDirectory !== Boolean(entries)) throw new FilesystemError(entries ? "EISDIR" : "ENOTDIR");
  if (entries?.size) throw new FilesystemError("ENOTEMPTY");
}

function isBeneath(path: string, ancestor: string): boolean {
  return splitPath(path).join("/").startsWith(`${splitPath(ancestor).join("/")}/`);
}

function rename(inodes: Inodes, from: string, to: string, flags: number): void {
  const source = inodes.locate(from), target = inodes.locate(to), moved = taken(source);
  const exchange = flags === RenameFlag.EXCHANGE;
  const other = exchange ? taken(target) : target.inode;
  if (flags > RenameFlag.EXCHANGE || isBeneath(to, from) || (exchange && isBeneath(from, to))) {
    throw new FilesystemError("EINVAL");
  }
  if (other && flags === RenameFlag.NOREPLACE) throw new FilesystemError("EEXIST");
  if (other === moved) return;
  if (other && !exchange) checkRemovable(other, moved.entries !== undefined);
  inodes.unlink(source, moved);
  if (other) inodes.unlink(target, other);
  inodes.link(target, moved);
  if (exchange) inodes.link(source, other!);
  else if (other) inodes.collect(other);
}

/**
 * A filesystem that lives in this process's memory, with links, sparse files, special files and
 * extended attributes. It keeps modes and owners and does not check them: `defaultPermissions` does.
 */
export function memoryFilesystem(options: MemoryFilesystemOptions = {}): Filesystem {
  checkOptions("memoryFilesystem", options, RULES);
  const { maxSize = 2 ** 30, context = defaultContext() } = options;
  const inodes = new Inodes(maxSize, () => context.date());

  const change = (path: string, handle: Inode | undefined): Inode => {
    const inode = handle ?? inodes.find(path);
    inode.ctimeNs = inodes.now();
    return inode;
  };
  const remove = (path: string, asDirectory: boolean): void => {
    const place = inodes.locate(path), inode = taken(place);
    checkRemovable(inode, asDirectory);
    inodes.unlink(place, inode);
    inodes.collect(inode);
  };
  const truncate = (inode: Inode, size: number): void => {
    regular(inode).content.resize(size);
    inodes.touch(inode);
  };
  const open = (inode: Inode, flags: number): Inode => {
    if (flags & OpenFlag.TRUNC) truncate(inode, 0);
    regular(inode).opens++;
    return inode;
  };
  const make = (path: string, type: number, mode: number, call: Call): Inode =>
    inodes.make(path, type | (mode & 0o7777), call);

  const filesystem: Filesystem<Inode> = {
    hardRemove: true,
    getattr: (path, handle) => attributesOf(handle ?? inodes.find(path)),
    access: (path) => void inodes.find(path),
    chmod(path, handle, mode) {
      const inode = change(path, handle);
      inode.mode = (inode.mode & FileType.MASK) | (mode & 0o7777);
    },
    chown(path, handle, uid, gid) {
      const inode = change(path, handle);
      inode.uid = uid ?? inode.uid;
      inode.gid = gid ?? inode.gid;
    },
    truncate: (path, handle, size) => truncate(handle ?? inodes.find(path), size),
    utimens(path, handle, atime, mtime) {
      const inode = change(path, handle);
      inode.atimeNs = atime === "now" ? inode.ctimeNs : atime ?? inode.atimeNs;
      inode.mtimeNs = mtime === "now" ? inode.ctimeNs : mtime ?? inode.mtimeNs;
    },
    statfs() {
      const bfree = Math.floor((maxSize - inodes.used) / BLOCK);
      const blocks = Math.floor(maxSize / BLOCK);
      return { bsize: BLOCK, blocks, bfree, bavail: bfree, namemax: NAME_MAX };
    },

    readlink(path) {
      const { mode, content } = inodes.find(path);
      if ((mode & FileType.MASK) !== FileType.SYMLINK) throw new FilesystemError("EINVAL");
      return decodeName(content.read(0, content.size));
    },
    symlink(target, path, call) {
      const { content } = make(path, FileType.SYMLINK, 0o777, call);
      try {
        content.write(0, encodeName(target));
      } catch (error) {
        remove(path, false);
        throw error;
      }
    },
    link(from, to) {
      const inode = inodes.find(from);
      if (inode.entries) throw new FilesystemError("EPERM");
      inodes.link(inodes.locate(to), inode);
    },
    mknod(path, mode, rdev, call) {
      const type = mode & FileType.MASK || FileType.FILE;
      if (!NODE_TYPES.includes(type)) throw new FilesystemError("EINVAL");
      make(path, type, mode, call).rdev = rdev;
    },
    mkdir: (path, mode, call) => void make(path, FileType.DIRECTORY, mode, call),
    unlink: (path) => remove(path, false),
    rmdir: (path) => remove(path, true),
    rename: (from, to, flags) => rename(inodes, from, to, flags),

    open: (path, flags) => open(inodes.find(path), flags),
    create(path, mode, flags, call) {
      const existing = flags & OpenFlag.EXCL ? undefined : inodes.locate(path).inode;
      return open(existing ?? make(path, FileType.FILE, mode, call), flags);
    },
    read: (_path, { content }, offset, size) => content.read(offset, size),
    write(_path, inode, offset, data) {
      inode.content.write(offset, data);
      inodes.touch(inode);
      return data.length;
    },
    fsync() {},
    release(_path, inode) {
      inode.opens--;
      inodes.collect(inode);
    },
    fallocate(_path, inode, mode, offset, length) {
      const { content } = inode, end = offset + length;
      const kind = mode & ~FALLOC_KEEP_SIZE;
      if (kind === FALLOC_PUNCH_HOLE || kind === FALLOC_ZERO_RANGE) content.punch(offset, end);
      else if (kind !== 0) throw new FilesystemError("ENOTSUP");
      else if (length > maxSize - inodes.used + content.allocated) {
        throw new FilesystemError("ENOSPC");
      } else content.reserve(offset, end);
      if (!(mode & FALLOC_KEEP_SIZE)) content.size = Math.max(content.size, end);
      inodes.touch(inode);
    },
    lseek(_path, { content }, offset, whence) {
      const found = content.seek(offset, whence);
      if (found === undefined) throw new FilesystemError("ENXIO");
      return found;
    },

    readdir(path) {
      const { entries } = inodes.find(path);
      if (!entries) throw new FilesystemError("ENOTDIR");
      // The names are those of this moment, or a loop that renames each would never end.
      return [...entries.keys()].values().filter((name) => entries.has(name))
        .map((name) => ({ name, attributes: attributesOf(entries.get(name)!) }));
    },

    getxattr(path, name) {
      const value = inodes.find(path).xattrs?.get(name);
      if (!value) throw new FilesystemError("ENODATA");
      return value.slice();
    },
    setxattr(path, name, value, flags) {
      const inode = inodes.find(path), exists = inode.xattrs?.has(name);
      // cp would take a stored access list to have set the mode.
      if (name.startsWith("system.")) throw new FilesystemError("ENOTSUP");
      if (exists && flags & XattrFlag.CREATE) throw new FilesystemError("EEXIST");
      if (!exists && flags & XattrFlag.REPLACE) throw new FilesystemError("ENODATA");
      inodes.setXattr(inode, name, value);
    },
    listxattr: (path) => [...inodes.find(path).xattrs?.keys() ?? []],
    removexattr(path, name) {
      const inode = inodes.find(path);
      if (!inode.xattrs?.has(name)) throw new FilesystemError("ENODATA");
      inodes.setXattr(inode, name, undefined);
    },
  };
  return filesystem as Filesystem;
}
