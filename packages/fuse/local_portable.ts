import { Buffer } from "node:buffer";
import fs from "node:fs";
import { sep } from "node:path";
import process from "node:process";
import { promisify } from "node:util";
import { FilesystemError } from "./errno.ts";
import type { Attributes, DirectoryEntry, Filesystem, NewTime } from "./filesystem.ts";
import { FileType, OpenFlag, RenameFlag } from "./flags.ts";
import { checkPosition, checkRegular, Descriptor, permissions, readBuffer } from "./local_rules.ts";
import { decodeName, encodeName, splitPath } from "./names.ts";

const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_EXCL, O_TRUNC, O_NOFOLLOW = 0 } = fs.constants;

/** What Windows reads as another folder, a stream or a device, rather than as a name. */
const WINDOWS_SPECIAL = /[\\:]|[. ]$|^(con(in\$|out\$)?|prn|aux|nul|(com|lpt)[\d¹²³]) *(\.|$)/i;

const read = promisify(fs.read), write = promisify(fs.write), fsync = promisify(fs.fsync);

/** A path as `node:fs` takes it. Deno would change bytes that are not UTF-8, and name another file. */
function native(path: string): string | Buffer {
  if (path.isWellFormed()) return path;
  if (typeof Deno === "undefined") return Buffer.from(encodeName(path));
  throw new FilesystemError("EILSEQ", "On Deno, a name that is not UTF-8 needs --allow-ffi.");
}

/** Bun's own `join` would replace the bytes of a name that are not UTF-8. */
function join(directory: string, name: string): string {
  return directory.endsWith(sep) ? directory + name : directory + sep + name;
}

function nameOf(name: string | Uint8Array): string {
  return typeof name === "string" ? name : decodeName(name);
}

function attributesOf(stats: fs.BigIntStats): Attributes {
  const { ino, atimeNs, mtimeNs, ctimeNs } = stats;
  const [mode, nlink, uid, gid, rdev, size] = [
    stats.mode,
    stats.nlink,
    stats.uid,
    stats.gid,
    stats.rdev,
    stats.size,
  ].map(Number);
  return { ino, mode, nlink, uid, gid, rdev, size, atimeNs, mtimeNs, ctimeNs };
}

function lstat(path: string | Buffer): Attributes {
  return attributesOf(fs.lstatSync(path, { bigint: true }));
}

function exists(path: string | Buffer): boolean {
  return fs.lstatSync(path, { throwIfNoEntry: false }) !== undefined;
}

function openFlags(flags: number): number {
  const access = [O_RDONLY, O_WRONLY, O_RDWR, O_RDWR][flags & OpenFlag.ACCMODE];
  return access | (flags & OpenFlag.TRUNC ? O_TRUNC : 0) | O_NOFOLLOW;
}

function* describe(directory: () => string, names: string[]): Generator<DirectoryEntry> {
  for (const name of names) {
    let attributes: Attributes | undefined;
    try {
      attributes = lstat(native(join(directory(), name)));
    } catch {
      // It has just gone, or the directory may be read but not searched.
    }
    yield { name, attributes };
  }
}

/**
 * The folder at `root`, through `node:fs`. That has no calls on a directory's descriptor, so a path
 * is checked and then used. Both are synchronous, which leaves no other operation a moment between.
 */
export function portableFolder(root: string, date: () => number): Filesystem<Descriptor> {
  const resolve = (path: string): string => {
    let real = root;
    for (const name of splitPath(path)) {
      if (process.platform === "win32" && WINDOWS_SPECIAL.test(name)) {
        throw new FilesystemError("EINVAL", `Windows has no file called ${name}.`);
      }
      if (real !== root && !fs.lstatSync(native(real)).isDirectory()) {
        throw new FilesystemError("ENOTDIR");
      }
      real = join(real, name);
    }
    return real;
  };
  const at = (path: string): string | Buffer => native(resolve(path));
  /** For an operation on a name, which the folder's own is not in the folder. */
  const entry = (path: string): string | Buffer => {
    if (splitPath(path).length === 0) throw new FilesystemError("EBUSY");
    return at(path);
  };
  /** For a call that would follow a link. */
  const followable = (path: string): string | Buffer => {
    const real = at(path);
    if (fs.lstatSync(real).isSymbolicLink()) throw new FilesystemError("ENOTSUP");
    return real;
  };
  const directory = (path: string): string => {
    const real = resolve(path);
    if (!fs.lstatSync(native(real)).isDirectory()) throw new FilesystemError("ENOTDIR");
    return real;
  };
  const getattr = (path: string, file: Descriptor | undefined): Attributes =>
    file ? attributesOf(fs.fstatSync(file.fd, { bigint: true })) : lstat(at(path));
  const open = (path: string, flags: number): Descriptor => {
    const real = at(path);
    checkRegular(lstat(real).mode);
    return new Descriptor(fs.openSync(real, openFlags(flags)), fs.closeSync);
  };
  const create = (path: string, mode: number, flags: number): Descriptor => {
    const real = at(path);
    if (!exists(real)) {
      const fd = fs.openSync(real, openFlags(flags) | O_CREAT | O_EXCL, permissions(mode, false));
      return new Descriptor(fd, fs.closeSync);
    }
    if (flags & OpenFlag.EXCL) throw new FilesystemError("EEXIST");
    return open(path, flags);
  };
  const seconds = (time: NewTime, old: bigint): number | Date => {
    const ms = time === "now" ? date() : Number((time ?? old) / 1000n) / 1000;
    // node:fs takes a negative number for the present.
    return ms < 0 ? new Date(ms) : ms / 1000;
  };

  return {
    hardRemove: true,
    getattr,
    access: (path, mask) => fs.accessSync(followable(path), mask),
    chmod(path, file, mode) {
      const isDirectory = (getattr(path, file).mode & FileType.MASK) === FileType.DIRECTORY;
      if (file) fs.fchmodSync(file.fd, permissions(mode, false));
      else fs.chmodSync(followable(path), permissions(mode, isDirectory));
    },
    chown(path, file, uid, gid) {
      const old = getattr(path, file);
      if (file) fs.fchownSync(file.fd, uid ?? old.uid!, gid ?? old.gid!);
      else fs.lchownSync(at(path), uid ?? old.uid!, gid ?? old.gid!);
    },
    truncate(path, file, size) {
      const opened = file ?? open(path, OpenFlag.WRONLY);
      try {
        fs.ftruncateSync(opened.fd, checkPosition(size));
      } finally {
        if (!file) opened.release();
      }
    },
    utimens(path, file, atime, mtime) {
      const old = getattr(path, file);
      const times = [seconds(atime, old.atimeNs!), seconds(mtime, old.mtimeNs!)] as const;
      if (file) fs.futimesSync(file.fd, ...times);
      else fs.lutimesSync(at(path), ...times);
    },
    statfs() {
      const { bsize, blocks, bfree, bavail, files, ffree } = fs.statfsSync(root);
      return { bsize, blocks, bfree, bavail, files, ffree };
    },

    readlink: (path) => nameOf(fs.readlinkSync(at(path), "buffer")),
    symlink: (target, path) => fs.symlinkSync(native(target), entry(path)),
    // On macOS link(2) follows a symbolic link, and would give a name in here to a file outside.
    link: (from, to) => fs.linkSync(followable(from), entry(to)),
    mknod(path, mode) {
      if ((mode & FileType.MASK || FileType.FILE) !== FileType.FILE) {
        throw new FilesystemError("EPERM");
      }
      create(path, mode, OpenFlag.WRONLY | OpenFlag.EXCL).release();
    },
    mkdir: (path, mode) => void fs.mkdirSync(at(path), mode & 0o7777),
    unlink(path) {
      // Deno's unlink would remove an empty directory.
      if (fs.lstatSync(entry(path)).isDirectory()) throw new FilesystemError("EISDIR");
      fs.unlinkSync(entry(path));
    },
    rmdir: (path) => void (directory(path) && fs.rmdirSync(entry(path))),
    rename(from, to, flags) {
      if (flags & ~RenameFlag.NOREPLACE) throw new FilesystemError("EINVAL");
      if (flags && exists(at(to))) throw new FilesystemError("EEXIST");
      fs.renameSync(entry(from), entry(to));
    },

    open,
    create,
    read: (_path, file, offset, size) =>
      file.hold(async (fd) => {
        const bytes = readBuffer(size);
        let done = 0;
        for (let count = 1; count > 0 && done < size; done += count) {
          count =
            (await read(fd, bytes, done, size - done, checkPosition(offset) + done)).bytesRead;
        }
        return bytes.subarray(0, done);
      }),
    write: (_path, file, offset, data) =>
      file.hold(async (fd) => {
        return (await write(fd, data, 0, data.length, checkPosition(offset))).bytesWritten;
      }),
    fsync: (_path, file) => file.hold(fsync),
    release: (_path, file) => file.release(),

    readdir(path) {
      const names = fs.readdirSync(native(directory(path)), "buffer").map(nameOf);
      // The listing is read later, when the path may have become a link.
      return describe(() => directory(path), names);
    },
  };
}
