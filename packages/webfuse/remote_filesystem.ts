import {
  type Attributes,
  type Filesystem,
  FilesystemError,
  FileType,
  OpenFlag,
} from "@netrole/fuse/filesystem";
import { gone } from "./calls.ts";
import { malformed } from "./codec.ts";
import type { Arguments, HandleId } from "./operations.ts";
import type { Peer } from "./peer.ts";

/** An open file. Its id means nothing to any later provider. */
interface RemoteFile {
  readonly peer: Peer;
  readonly id: HandleId;
}

/** The flags that mean the same on every machine, and matter to a provider. */
export const OPEN_FLAGS: number = OpenFlag.ACCMODE | OpenFlag.APPEND | OpenFlag.SYNC;
/** The `whence` of lseek(2). */
export const WHENCE = { data: 3, hole: 4 } as const;

const O_NOFOLLOW = 0o400000;
const PATH_MAX = 4096;
const EMPTY_FOLDER: Attributes = { mode: FileType.DIRECTORY | 0o555, ino: 1, nlink: 2 };

/** Whether a provider's word is the name of something in a folder. */
export function isEntryName(name: string): boolean {
  return !/^\.{0,2}$|[/\0]/.test(name);
}

/** The kernel takes this `ENOSYS` for success, but would then never ask the next provider either. */
function excuse(error: FilesystemError): void {
  if (error.code !== "ENOSYS") throw error;
}

/**
 * The filesystem of whichever provider `current` gives. With none it is an empty folder. `lent`
 * sees what each read is about to give.
 */
export function remoteFilesystem(
  current: () => Peer | undefined,
  lent?: (data: Uint8Array) => void,
): Filesystem<RemoteFile> {
  const peer = (absent: "ENOENT" | "EROFS", file?: RemoteFile): Peer => {
    const found = current();
    if (file && file.peer !== found) throw gone();
    if (!found) throw new FilesystemError(absent, "No provider is connected.");
    return found;
  };
  const reader = (file?: RemoteFile): Peer => peer("ENOENT", file);
  const writer = (file?: RemoteFile): Peer => peer("EROFS", file);
  const isEmpty = (path: string): boolean => path === "/" && !current();
  const open = async (from: Peer, name: "open" | "create", args: Partial<Arguments>) => {
    return { peer: from, id: await from.ask(name, args) };
  };

  /** webfuse's C++ provider takes "no handle" for a bad one, so it is given a real one. */
  const withHandle = async (
    name: "truncate" | "utimens",
    file: RemoteFile | undefined,
    args: Partial<Arguments>,
  ): Promise<void> => {
    const to = writer(file), { path } = args;
    try {
      await to.ask(name, { ...args, handle: file?.id });
    } catch (error) {
      if (file || (error as FilesystemError).code !== "EBADF") throw error;
      const access = name === "truncate" ? OpenFlag.WRONLY : OpenFlag.RDONLY;
      const handle = await to.ask("open", { path, flags: access | OpenFlag.NONBLOCK | O_NOFOLLOW })
        .catch((cause) => {
          throw cause.code === "ELOOP" ? new FilesystemError("ENOSYS") : cause;
        });
      await to.ask(name, { ...args, handle }).finally(() => to.ask("release", { path, handle }));
    }
  };

  return {
    getattr: (path, file, call) =>
      isEmpty(path) ? EMPTY_FOLDER : reader(file).ask("getattr", { path, handle: file?.id }, call),
    access: (path, mode, call) =>
      isEmpty(path) ? undefined : reader().ask("access", { path, mode }, call).catch(excuse),
    statfs: (path, call) => current()?.ask("statfs", { path }, call) ?? {},
    readlink: (path, call) => reader().ask("readlink", { path, size: PATH_MAX + 1 }, call),
    readdir: async (path, _, call) =>
      isEmpty(path) ? [] : (await reader().ask("readdir", { path }, call)).filter(isEntryName),

    chmod: (path, file, mode) => writer(file).ask("chmod", { path, mode }),
    chown: (path, file, uid, gid) => writer(file).ask("chown", { path, uid, gid }),
    truncate: (path, file, size) => withHandle("truncate", file, { path, size }),
    utimens: (path, file, atime, mtime) => withHandle("utimens", file, { path, atime, mtime }),
    symlink: (target, path) => writer().ask("symlink", { target, path }),
    link: (path, target) => writer().ask("link", { path, target }),
    mknod: (path, mode, rdev) => writer().ask("mknod", { path, mode, rdev }),
    mkdir: (path, mode) => writer().ask("mkdir", { path, mode }),
    unlink: (path) => writer().ask("unlink", { path }),
    rmdir: (path) => writer().ask("rmdir", { path }),
    rename: (path, target, flags) => writer().ask("rename", { path, target, flags }),

    open: (path, flags) =>
      open(reader(), "open", { path, flags: flags & (OPEN_FLAGS | OpenFlag.TRUNC) }),
    create(path, mode, flags) {
      flags = flags & (OPEN_FLAGS | OpenFlag.EXCL | OpenFlag.TRUNC) | OpenFlag.CREAT;
      return open(writer(), "create", { path, mode, flags });
    },
    async read(path, file, offset, size, call) {
      const data = await reader(file).ask("read", { path, handle: file.id, offset, size }, call);
      if (data.length > size) throw malformed("it has more bytes than were asked for");
      lent?.(data);
      return data;
    },
    write: (path, file, offset, data) =>
      writer(file).ask("write", { path, handle: file.id, offset, data }),
    fsync: (path, file, dataOnly) =>
      writer(file).ask("fsync", { path, handle: file.id, flags: Number(dataOnly) }).catch(excuse),
    lseek: (path, file, offset, whence, call) =>
      reader(file).ask("lseek", { path, handle: file.id, offset, flags: WHENCE[whence] }, call),
    release: (path, file) =>
      file.peer === current() ? file.peer.ask("release", { path, handle: file.id }) : undefined,
  };
}
