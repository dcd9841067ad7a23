import { SteadyMap } from "@netrole/core/internal";
import { FilesystemError } from "./errno.ts";
import type { Attributes, Call } from "./filesystem.ts";
import { FileType } from "./flags.ts";
import { encodeName, splitPath } from "./names.ts";
import { SparseBytes } from "./sparse_bytes.ts";

/** The longest name, in bytes, as on Linux's own filesystems. */
export const NAME_MAX = 255;
/** What a name is charged beside its bytes: about what it and its inode take on the heap. */
const NAME_COST = 512;
const SETGID = 0o2000;

/** A file, directory or link in memory. */
export interface Inode extends Required<Omit<Attributes, "size" | "blocks">> {
  /** A file's content, or a link's target. */
  readonly content: SparseBytes;
  readonly entries: SteadyMap<string, Inode> | undefined;
  xattrs: Map<string, Uint8Array> | undefined;
  opens: number;
}

/** A name in a directory, whether or not it is taken. */
export interface Place {
  readonly parent: Inode;
  readonly name: string;
  readonly inode: Inode | undefined;
}

/** The inodes of a filesystem in memory, their names, and the room that they take. */
export class Inodes {
  readonly root: Inode;
  readonly maxSize: number;
  used = 0;
  readonly #date: () => number;
  #lastIno = 0;
  #lastTime = 0n;

  constructor(maxSize: number, date: () => number) {
    this.maxSize = maxSize;
    this.#date = date;
    this.root = this.#create(FileType.DIRECTORY | 0o755, -1, -1);
    this.root.nlink++;
  }

  readonly charge = (bytes: number): void => {
    if (bytes > 0 && this.used + bytes > this.maxSize) throw new FilesystemError("ENOSPC");
    this.used += bytes;
  };

  /** The time. It never repeats, so that make and git can tell two changes apart. */
  now(): bigint {
    const time = BigInt(Math.floor(this.#date())) * 1_000_000n;
    return this.#lastTime = time > this.#lastTime ? time : this.#lastTime + 1n;
  }

  touch(inode: Inode): void {
    inode.mtimeNs = inode.ctimeNs = this.now();
  }

  find(path: string): Inode {
    return this.#walk(splitPath(path));
  }

  locate(path: string): Place {
    const names = splitPath(path), name = names.pop();
    if (name === undefined) throw new FilesystemError("EBUSY");
    const parent = this.#walk(names);
    if (!parent.entries) throw new FilesystemError("ENOTDIR");
    if (encodeName(name).length > NAME_MAX) throw new FilesystemError("ENAMETOOLONG");
    return { parent, name, inode: parent.entries.get(name) };
  }

  /** Makes a new inode at `path`. */
  make(path: string, mode: number, { uid, gid }: Call): Inode {
    const place = this.locate(path), { parent } = place;
    const inherits = (parent.mode & SETGID) !== 0 && parent.gid >= 0;
    const inode = this.#create(mode, uid, inherits ? parent.gid : gid);
    if (inherits && inode.entries) inode.mode |= SETGID;
    this.link(place, inode);
    return inode;
  }

  link({ parent, name }: Place, inode: Inode): void {
    if (parent.entries!.has(name)) throw new FilesystemError("EEXIST");
    this.charge(NAME_COST);
    parent.entries!.set(name, inode);
    this.#count(parent, inode, 1);
  }

  /** Removes a name. Follow it with `collect`, unless the inode is to get another. */
  unlink({ parent, name }: Place, inode: Inode): void {
    this.charge(-NAME_COST);
    parent.entries!.delete(name);
    this.#count(parent, inode, -1);
  }

  /** Frees an inode that has no name and is not open. */
  collect(inode: Inode): void {
    if (inode.nlink > (inode.entries ? 1 : 0) || inode.opens > 0) return;
    inode.content.resize(0);
    for (const name of inode.xattrs?.keys() ?? []) this.setXattr(inode, name, undefined);
  }

  setXattr(inode: Inode, name: string, value: Uint8Array | undefined): void {
    const cost = (bytes?: Uint8Array): number => bytes ? NAME_COST + bytes.length : 0;
    const xattrs = inode.xattrs ??= new Map();
    this.charge(cost(value) - cost(xattrs.get(name)));
    if (value) xattrs.set(name, new Uint8Array(value));
    else xattrs.delete(name);
    inode.ctimeNs = this.now();
  }

  #count(parent: Inode, inode: Inode, change: number): void {
    inode.nlink += change;
    if (inode.entries) parent.nlink += change;
    this.touch(parent);
    inode.ctimeNs = parent.ctimeNs;
  }

  #walk(names: string[]): Inode {
    let inode = this.root;
    for (const name of names) {
      const next = inode.entries?.get(name);
      if (!next) throw new FilesystemError(inode.entries ? "ENOENT" : "ENOTDIR");
      inode = next;
    }
    return inode;
  }

  #create(mode: number, uid: number, gid: number): Inode {
    const isDirectory = (mode & FileType.MASK) === FileType.DIRECTORY;
    const time = this.now();
    return {
      ino: ++this.#lastIno,
      mode,
      uid,
      gid,
      rdev: 0,
      nlink: isDirectory ? 1 : 0,
      atimeNs: time,
      mtimeNs: time,
      ctimeNs: time,
      content: new SparseBytes(this.charge),
      entries: isDirectory ? new SteadyMap() : undefined,
      xattrs: undefined,
      opens: 0,
    };
  }
}

/** What `getattr` says of `inode`. The root, until it is given away, belongs to whoever mounts. */
export function attributesOf(inode: Inode): Attributes {
  const { ino, mode, nlink, rdev, atimeNs, mtimeNs, ctimeNs, content: { size, allocated } } = inode;
  const uid = inode.uid < 0 ? undefined : inode.uid, gid = inode.gid < 0 ? undefined : inode.gid;
  const blocks = Math.ceil(allocated / 512);
  return { ino, mode, nlink, uid, gid, rdev, size, blocks, atimeNs, mtimeNs, ctimeNs };
}
