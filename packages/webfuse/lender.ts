import { type Context, UsageError } from "@netrole/core";
import { isThenable } from "@netrole/core/internal";
import {
  type Attributes,
  type Awaitable,
  type Call,
  ERRNO,
  errnoOf,
  type Filesystem,
  FilesystemError,
  FileType,
  OpenFlag,
  splitPath,
} from "@netrole/fuse/filesystem";
import { readBriefly, type Room } from "@netrole/fuse/internal";
import type { Arguments, HandleId, Operation, Results } from "./operations.ts";
import { isEntryName, OPEN_FLAGS, WHENCE } from "./remote_filesystem.ts";

/** The most files that one peer may have open. */
const MAX_OPEN = 65_536;
/** The most bytes in one read. Linux asks for 1 MiB at most. */
export const MAX_READ = 4 * 1024 * 1024;
/** Ends a listing that has no end. This many names of four bytes would fit in no message. */
const MAX_NAMES = 2 ** 21;
const UNCLEAN = /^[^/]|\/\.{0,2}(\/|$)|\0|^$/;

/** The operations that a peer may ask of a filesystem. */
export type FileOperation = Exclude<Operation, "getcreds" | "listoperations">;

interface OpenFile {
  readonly path: string;
  readonly handle: unknown;
}

/** Refuses what is not a filesystem, such as the path of a folder. */
export function checkFilesystem(caller: string, filesystem: Filesystem): void {
  if (typeof filesystem?.getattr === "function") return;
  const message =
    `${caller}: expected a Filesystem with "getattr". @netrole/fuse makes one of a folder.`;
  throw new UsageError("invalid_argument", message);
}

/** Lends a filesystem to one peer: checks what it asks, and keeps the files that it has open. */
export class Lender {
  readonly #filesystem: Filesystem;
  readonly #context: Context;
  readonly #files = new Map<HandleId, OpenFile>();
  readonly #ended = new AbortController();
  /** No protocol says who asks. */
  readonly #call: Call = { uid: 0, gid: 0, pid: 0, signal: this.#ended.signal };
  readonly #room: Room | undefined;
  #lastId = 0;
  /** The opens that the filesystem has yet to answer. They count as open files. */
  #opening = 0;

  /** With `room`, what a read gives with no promise may lie there. */
  constructor(filesystem: Filesystem, context: Context, room?: Room) {
    this.#room = room;
    this.#filesystem = filesystem;
    this.#context = context;
  }

  /** Does what the peer asks. It makes no promise if the filesystem makes none. */
  perform<Name extends FileOperation>(
    name: Name,
    args: Partial<Arguments>,
  ): Awaitable<Results[Name]> {
    return this.#perform(name, args as Arguments) as Awaitable<Results[Name]>;
  }

  /** The errno for what an operation threw. A bug in the filesystem is reported. */
  errno(error: unknown): number {
    const errno = errnoOf(error);
    if (errno === undefined) this.#context.report(error, "a provided filesystem");
    return errno ?? ERRNO.EIO;
  }

  /** Aborts what runs, waits for it, and releases what the peer left open. */
  async end(intake: { end(): Promise<void> }): Promise<void> {
    const idle = intake.end();
    this.#ended.abort();
    await idle;
    for (const [handle, { path }] of this.#files) {
      await this.#release(path, handle).catch((error) => this.errno(error));
    }
  }

  #perform(name: FileOperation, args: Arguments): Awaitable<unknown> {
    const call = this.#call;
    const path = clean(args.path);
    const { mode, flags, offset, size, target } = args;
    if (!isPosition(offset ?? 0) || !isPosition(size ?? 0)) throw new FilesystemError("EINVAL");
    switch (name) {
      case "open":
      case "create":
        return this.#open(path, flags, name === "create" ? mode : undefined);
      case "release":
        return this.#release(path, args.handle);
      case "readdir":
        return this.#list(path);
      case "statfs":
        return then(this.#filesystem.statfs?.(path, call) ?? {}, (stats) => {
          return {
            ...stats,
            bsize: stats.bsize ?? 4096,
            frsize: stats.frsize ?? stats.bsize ?? 4096,
            namemax: stats.namemax ?? 255,
          };
        });
    }
    if (!this.#filesystem[name]) throw new FilesystemError("ENOSYS");
    const fs = this.#filesystem as Required<Filesystem>;
    const file = this.#files.get(args.handle!);
    const required = (): unknown => this.#file(args.handle).handle;
    switch (name) {
      case "getattr":
        return then(fs.getattr(path, file?.handle, call), complete);
      case "access":
        return fs.access(path, mode, call);
      case "chmod":
        return fs.chmod(path, undefined, mode & 0o7777, call);
      case "chown":
        return fs.chown(path, undefined, args.uid, args.gid, call);
      case "truncate":
        return fs.truncate(path, file?.handle, size, call);
      case "utimens":
        return fs.utimens(path, file?.handle, args.atime, args.mtime, call);
      case "symlink":
        if (target.includes("\0")) throw new FilesystemError("EINVAL");
        return fs.symlink(target, path, call);
      case "link":
        return fs.link(path, clean(target), call);
      case "rename":
        return fs.rename(path, clean(target), flags, call);
      case "mknod":
        return fs.mknod(path, mode, args.rdev, call);
      case "mkdir":
        return fs.mkdir(path, mode & 0o7777, call);
      case "readlink":
      case "unlink":
      case "rmdir":
        return fs[name](path, call);
      case "read":
        // A shorter answer would say that the file ends there.
        if (size > MAX_READ) throw new FilesystemError("EINVAL");
        if (this.#room) return readBriefly(fs, path, required(), offset, size, call, this.#room);
        return fs.read(path, required(), offset, size, call);
      case "write":
        return fs.write(path, required(), offset, args.data, call);
      case "fsync":
        return fs.fsync(path, required(), flags !== 0, call);
      case "lseek":
        if (flags !== WHENCE.data && flags !== WHENCE.hole) throw new FilesystemError("EINVAL");
        return fs.lseek(path, required(), offset, flags === WHENCE.data ? "data" : "hole", call);
    }
  }

  #file(id: HandleId | undefined): OpenFile {
    const file = this.#files.get(id!);
    if (!file) throw new FilesystemError("EBADF");
    return file;
  }

  /** With a `mode` it creates. webfuse2 then sends no flags, and means creat(2). */
  async #open(
    path: string,
    flags: number | undefined,
    mode: number | undefined,
  ): Promise<HandleId> {
    if (this.#files.size + this.#opening >= MAX_OPEN) throw new FilesystemError("EMFILE");
    const fs = this.#filesystem, call = { ...this.#call };
    flags ??= OpenFlag.RDWR | OpenFlag.TRUNC;
    let handle: unknown, created = false;
    this.#opening++;
    try {
      if (mode !== undefined) {
        try {
          const exclusive = flags & OPEN_FLAGS | OpenFlag.CREAT | OpenFlag.EXCL;
          if (fs.create) handle = await fs.create(path, mode & 0o7777, exclusive, call);
          else await this.perform("mknod", { path, mode: FileType.FILE | mode & 0o7777, rdev: 0 });
          created = fs.create !== undefined;
        } catch (error) {
          if (errnoOf(error) !== ERRNO.EEXIST || flags & OpenFlag.EXCL) throw error;
        }
      }
      if (!created) handle = await fs.open?.(path, flags & OPEN_FLAGS, call);
    } finally {
      this.#opening--;
    }
    // webfuse's C++ service keeps only 32 bits of a handle.
    do this.#lastId = this.#lastId % 0x7fffffff + 1; while (this.#files.has(this.#lastId));
    const id = this.#lastId;
    this.#files.set(id, { path, handle });
    try {
      if (flags & OpenFlag.TRUNC && !created) {
        await this.perform("truncate", { path, handle: id, size: 0 });
      }
    } catch (error) {
      await this.#release(path, id);
      throw error;
    }
    return id;
  }

  /** No protocol has `flush`, so a file gets one as it closes. */
  async #release(path: string, id: HandleId | undefined): Promise<void> {
    const { handle } = this.#file(id);
    this.#files.delete(id!);
    try {
      await this.#filesystem.flush?.(path, handle, this.#call);
    } finally {
      await this.#filesystem.release?.(path, handle, this.#call);
    }
  }

  async #list(path: string): Promise<string[]> {
    const fs = this.#filesystem, call = this.#call;
    if (!fs.readdir) throw new FilesystemError("ENOSYS");
    const handle = await fs.opendir?.(path, call);
    try {
      const names: string[] = [];
      for await (const entry of await fs.readdir(path, handle, call)) {
        const name = typeof entry === "string" ? entry : entry.name;
        if (isEntryName(name) && names.push(name) > MAX_NAMES) {
          throw new FilesystemError("EOVERFLOW");
        }
      }
      return names;
    } finally {
      await fs.releasedir?.(path, handle, call);
    }
  }
}

/** A path as a mount would give it, which is what a filesystem may rely on. */
function clean(path: string): string {
  return UNCLEAN.test(path) ? `/${splitPath(path).join("/")}` : path;
}

function isPosition(value: number): boolean {
  return Number.isSafeInteger(value) && value >= 0;
}

function then<Value, Next>(value: Awaitable<Value>, next: (value: Value) => Next): Awaitable<Next> {
  return isThenable(value) ? value.then(next) : next(value);
}

/** The wire has no way to leave a field out, so those whose default is not 0 are filled in. */
function complete(attributes: Attributes): Attributes {
  const { nlink, blocks, size = 0 } = attributes;
  if (nlink !== undefined && blocks !== undefined) return attributes;
  return { ...attributes, nlink: nlink ?? 1, blocks: blocks ?? Math.ceil(size / 512) };
}
