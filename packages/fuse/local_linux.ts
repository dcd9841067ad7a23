import { At, atCalls, CLOEXEC, descriptorCalls, readCached, renameAt } from "@netrole/sys/internal";
import { Beneath, checked, closing, cName, ITSELF, openAt, pathOf } from "./beneath.ts";
import { fillingRead } from "./brief_read.ts";
import { ERRNO, errnoOf, FilesystemError } from "./errno.ts";
import type { Filesystem, NewTime } from "./filesystem.ts";
import { FileType, OpenFlag, RenameFlag } from "./flags.ts";
import { checkPosition, checkRegular, Descriptor, permissions, readBuffer } from "./local_rules.ts";
import { decodeName } from "./names.ts";

/** `APPEND` is left out: each write says where it goes, and Linux would ignore that. */
const PASSED = OpenFlag.ACCMODE | OpenFlag.TRUNC | OpenFlag.SYNC;
const UTIME_NOW = (1n << 30n) - 1n, UTIME_OMIT = (1n << 30n) - 2n, BILLION = 1_000_000_000n;
const SEEK_DATA = 3, SEEK_HOLE = 4, UNCHANGED = 0xffffffff;

/** Room for the longest link, extended attribute or list of them. */
const scratch = new Uint8Array(64 * 1024);

function timespec(time: NewTime): bigint[] {
  if (typeof time !== "bigint") return [0n, time === "now" ? UTIME_NOW : UTIME_OMIT];
  const rest = (time % BILLION + BILLION) % BILLION;
  return [(time - rest) / BILLION, rest];
}

function position(value: number): bigint {
  return BigInt(checkPosition(value));
}

/** The other namespaces hold access lists, labels and capabilities, which grant privileges. */
function userAttribute(name: string, otherwise: "ENODATA" | "ENOTSUP"): Uint8Array {
  if (!name.startsWith("user.")) throw new FilesystemError(otherwise);
  return cName(name);
}

/** Goes on with a read that the page cache could not finish, on another thread. */
async function readRest(fd: number, bytes: Uint8Array, offset: number, done: number) {
  const libc = atCalls();
  for (let count = 1; count > 0 && done < bytes.length; done += count) {
    const args = [fd, bytes.subarray(done), bytes.length - done, BigInt(offset + done)] as const;
    count = await libc.preadAside(...args);
    // The other thread's errno is lost, so a failure is repeated here to learn it.
    if (count < 0) count = checked(libc.pread(...args));
  }
  return bytes.subarray(0, done);
}

/** The folder at `root`, through Linux's calls on directory descriptors. */
export function linuxFolder(root: string): Filesystem<Descriptor> {
  const libc = atCalls();
  const { close } = descriptorCalls();
  const folder = new Beneath(root);

  const on = <Value>(path: string, file: Descriptor | undefined, work: (fd: number) => Value) =>
    file ? work(file.fd) : folder.pin(path, work);
  const onPath = (path: string, call: (pinned: Uint8Array) => number): number =>
    folder.pin(path, (fd) => checked(call(pathOf(fd))));
  const named = (path: string, call: (directory: number, name: Uint8Array) => number): void =>
    void folder.at(path, (directory, name) => checked(call(directory, name)));
  // Opening a device or a FIFO is an act in itself, so the file is looked at first.
  const open = (path: string, flags: number): number =>
    folder.pin(path, (fd) => {
      checkRegular(folder.stat(fd, ITSELF).mode);
      return checked(libc.openat(At.FDCWD, pathOf(fd), (flags & PASSED) | CLOEXEC, 0));
    });
  const openDirectory = (path: string): number =>
    folder.at(path, (directory, name) => openAt(directory, name, At.O_DIRECTORY));
  const sync = (file: Descriptor, dataOnly: boolean): Promise<void> =>
    file.hold(async (fd) => {
      const result = await (dataOnly ? libc.fdatasyncAside(fd) : libc.fsyncAside(fd));
      if (result < 0) throw new FilesystemError("EIO");
    });

  return {
    hardRemove: true,
    destroy: () => folder.close(),

    getattr: (path, file) =>
      file ? folder.stat(file.fd, ITSELF) : folder.at(path, (at, name) => folder.stat(at, name)),
    access: (path, mask) => void onPath(path, (pinned) => libc.access(pinned, mask)),
    chmod: (path, file, mode) =>
      on(path, file, (fd) => {
        const type = folder.stat(fd, ITSELF).mode & FileType.MASK;
        if (type === FileType.SYMLINK) throw new FilesystemError("ENOTSUP");
        checked(libc.chmod(pathOf(fd), permissions(mode, type === FileType.DIRECTORY)));
      }),
    chown: (path, file, uid = UNCHANGED, gid = UNCHANGED) =>
      void on(path, file, (fd) => checked(libc.fchownat(fd, ITSELF, uid, gid, At.EMPTY_PATH))),
    truncate(path, file, size) {
      const cut = (fd: number): void => void checked(libc.ftruncate(fd, position(size)));
      if (file) cut(file.fd);
      else closing(open(path, OpenFlag.WRONLY), cut);
    },
    utimens(path, file, atime, mtime) {
      const times = BigInt64Array.from([...timespec(atime), ...timespec(mtime)]);
      if (file) checked(libc.utimensat(At.FDCWD, pathOf(file.fd), times, 0));
      else named(path, (at, name) => libc.utimensat(at, name, times, At.SYMLINK_NOFOLLOW));
    },
    statfs(path) {
      const statvfs = new BigUint64Array(16);
      folder.pin(path, (fd) => checked(libc.fstatvfs(fd, statvfs)));
      const fields = Array.from(statvfs, Number);
      const [bsize, frsize, blocks, bfree, bavail, files, ffree] = fields;
      return { bsize, frsize, blocks, bfree, bavail, files, ffree, namemax: fields[10] };
    },

    readlink: (path) =>
      folder.at(path, (at, name) => {
        const size = checked(libc.readlinkat(at, name, scratch, scratch.length));
        return decodeName(scratch.subarray(0, size));
      }),
    symlink: (target, path) => named(path, (at, name) => libc.symlinkat(cName(target), at, name)),
    link: (from, to) =>
      folder.at(
        from,
        (source, old) => named(to, (at, name) => libc.linkat(source, old, at, name, 0)),
      ),
    mknod(path, mode) {
      const type = mode & FileType.MASK || FileType.FILE, bits = permissions(mode, false);
      if (type === FileType.FIFO) return named(path, (at, name) => libc.mkfifoat(at, name, bits));
      if (type !== FileType.FILE) throw new FilesystemError("EPERM");
      close(folder.at(path, (at, name) => openAt(at, name, OpenFlag.CREAT | OpenFlag.EXCL, bits)));
    },
    mkdir: (path, mode) => named(path, (at, name) => libc.mkdirat(at, name, mode & 0o7777)),
    unlink: (path) => named(path, (at, name) => libc.unlinkat(at, name, 0)),
    rmdir: (path) => named(path, (at, name) => libc.unlinkat(at, name, At.REMOVEDIR)),
    rename(from, to, flags) {
      if (flags & ~(RenameFlag.NOREPLACE | RenameFlag.EXCHANGE)) {
        throw new FilesystemError("EINVAL");
      }
      folder.at(from, (source, old) => {
        named(to, (at, name) => renameAt(source, old, at, name, flags));
      });
    },

    open: (path, flags) => new Descriptor(open(path, flags), close),
    create(path, mode, flags) {
      const fresh = (flags & PASSED) | OpenFlag.CREAT | OpenFlag.EXCL;
      try {
        const fd = folder.at(path, (at, name) => openAt(at, name, fresh, permissions(mode, false)));
        return new Descriptor(fd, close);
      } catch (error) {
        if (flags & OpenFlag.EXCL || errnoOf(error) !== ERRNO.EEXIST) throw error;
        return new Descriptor(open(path, flags), close);
      }
    },
    read: fillingRead((file, offset, size, room) => {
      const bytes = room(size);
      let done = 0, count = size;
      while (count > 0 && done < size) {
        count = readCached(file.fd, bytes.subarray(done), checkPosition(offset) + done);
        if (count > 0) done += count;
      }
      if (done === size) return bytes;
      // Linux 5.9 and 5.10 could give 0 for what was merely not cached, so the end is made sure of.
      const ended = count === 0 && offset + done >= folder.stat(file.fd, ITSELF).size!;
      if (ended) return bytes.subarray(0, done);
      const own = room === readBuffer ? bytes : readBuffer(size);
      own.set(bytes.subarray(0, done));
      return file.hold((fd) => readRest(fd, own, offset, done));
    }, readBuffer),
    write: (_path, file, offset, data) =>
      checked(libc.pwrite(file.fd, data, data.length, position(offset))),
    fsync: (_path, file, dataOnly) => sync(file, dataOnly),
    release: (_path, file) => file.release(),
    fallocate: (_path, file, mode, offset, length) =>
      void checked(libc.fallocate(file.fd, mode, position(offset), position(length))),
    lseek(_path, file, offset, whence) {
      const kind = whence === "data" ? SEEK_DATA : SEEK_HOLE;
      return checked(Number(libc.lseek(file.fd, position(offset), kind)));
    },

    readdir(path) {
      // The listing opens the directory only once it is read, so that an unread one holds nothing.
      close(openDirectory(path));
      return folder.list(path);
    },
    fsyncdir(path, _handle, dataOnly) {
      const directory = new Descriptor(openDirectory(path), close);
      return sync(directory, dataOnly).finally(() => directory.release());
    },

    getxattr(path, name) {
      const key = userAttribute(name, "ENODATA");
      return scratch.slice(
        0,
        onPath(path, (at) => libc.getxattr(at, key, scratch, scratch.length)),
      );
    },
    setxattr(path, name, value, flags) {
      const key = userAttribute(name, "ENOTSUP");
      onPath(path, (at) => libc.setxattr(at, key, value, value.length, flags));
    },
    listxattr(path) {
      const size = onPath(path, (at) => libc.listxattr(at, scratch, scratch.length));
      return decodeName(scratch.subarray(0, size)).split("\0").filter((it) => /^user\./.test(it));
    },
    removexattr: (path, name) =>
      void onPath(path, (at) => libc.removexattr(at, userAttribute(name, "ENOTSUP"))),
  };
}
