import { type Context, UsageError } from "@netrole/core";
import { checkOptions, EMPTY, encodeUtf8, is, SteadyMap } from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import { FilesystemError } from "./errno.ts";
import type { Attributes, Filesystem, MountInfo } from "./filesystem.ts";
import { FileType, OpenFlag } from "./flags.ts";
import { splitPath } from "./names.ts";
import { FILE_RULES, type TreeFile, type TreeNode, UPDATE_RULES } from "./tree_node.ts";

/** Options for {@linkcode treeFilesystem}. */
export interface TreeOptions {
  /** The context whose clock gives nodes their times. @default the thread's own */
  context?: Context;
}

/** A filesystem like /proc: only the program makes and removes its nodes. Each call throws a `FilesystemError`. */
export interface Tree extends Filesystem {
  /** Adds a file, and any directory that is missing above it. */
  addFile<Handle>(path: string, file: TreeFile<Handle>): TreeNode;
  /** Adds a directory, and any that is missing above it. @param mode its permission bits, 0o555 if left out */
  addDirectory(path: string, mode?: number): TreeNode;
  /** Removes a node. An open file is `EBUSY`, and a directory with anything in it `ENOTEMPTY`. */
  remove(path: string): void;
  /** The node at `path`, if there is one. */
  lookup(path: string): TreeNode | undefined;
  /** Every node's mode, size and path, one a line. */
  dump(): string;
}

interface Entry extends TreeNode {
  mode: number;
  size: number | undefined;
  readonly ino: number;
  readonly file: TreeFile;
  readonly children: SteadyMap<string, Entry> | undefined;
  mtimeNs: bigint;
  opens: number;
}

interface Opened {
  readonly entry: Entry;
  readonly handle: unknown;
  content?: Uint8Array;
}

const R_OK = 4, W_OK = 2;

function attributesOf({ ino, mode, size, mtimeNs }: Entry): Attributes {
  return { ino, mode, size, mtimeNs, atimeNs: mtimeNs, ctimeNs: mtimeNs };
}

function describe(entry: Entry): string {
  const bits = [..."rwxrwxrwx"].map((letter, at) => entry.mode & 0o400 >> at ? letter : "-");
  const line = `${entry.children ? "d" : "-"}${bits.join("")} ` +
    `${String(entry.size ?? 0).padStart(13)} ${entry.path}\n`;
  return line + Array.from(entry.children?.values() ?? [], describe).join("");
}

/** Refuses what the owner's bits or the file's calls do not allow, to root as well, as sysfs does. */
function checkAccess({ mode, file, children }: Entry, mask: number): void {
  const able = children ? 5 : (file.read || file.content ? R_OK : 0) | (file.write ? W_OK : 0) | 1;
  if (mask & ~(mode >> 6 & able)) throw new FilesystemError("EACCES");
}

function notPermitted(): never {
  throw new FilesystemError("EPERM", "Only the program changes this tree.");
}

/**
 * An empty {@linkcode Tree}.
 *
 * ```ts
 * import { treeFilesystem } from "@netrole/fuse";
 *
 * const tree = treeFilesystem();
 * tree.addFile("/status/memory", { content: () => `${Deno.memoryUsage().rss}\n` });
 * ```
 */
export function treeFilesystem(options: TreeOptions = {}): Tree {
  checkOptions("treeFilesystem", options, { context: is.object });
  const { context = defaultContext() } = options;
  const now = (): bigint => BigInt(Math.floor(context.date())) * 1_000_000n;
  let mounted: MountInfo | undefined;
  let lastIno = 0;

  const create = (path: string, mode: number, file?: TreeFile): Entry => ({
    path,
    mode: mode | (file ? FileType.FILE : FileType.DIRECTORY),
    size: file?.size,
    ino: ++lastIno,
    file: file ?? {},
    children: file ? undefined : new SteadyMap(),
    mtimeNs: now(),
    opens: 0,
    update(changes = {}): void {
      checkOptions("update", changes, UPDATE_RULES);
      if (changes.mode !== undefined) this.mode = (this.mode & FileType.MASK) | changes.mode;
      this.size = changes.size ?? this.size;
      this.mtimeNs = now();
      mounted?.invalidate(path);
    },
  });
  const root = create("/", 0o555);
  const walk = (names: string[]): Entry | undefined =>
    names.reduce<Entry | undefined>((entry, name) => entry?.children?.get(name), root);
  const find = (path: string): Entry => {
    const entry = walk(splitPath(path));
    if (!entry) throw new FilesystemError("ENOENT", `There is no ${path}.`);
    return entry;
  };
  const add = (names: string[], mode: number, file?: TreeFile): Entry => {
    const path = `/${names.join("/")}`, above = names.slice(0, -1);
    if (walk(names)) throw new FilesystemError("EEXIST", `There is a ${path} already.`);
    const parent = walk(above) ?? add(above, 0o555);
    if (!parent.children) throw new FilesystemError("ENOTDIR", `${parent.path} is a file.`);
    const entry = create(path, mode, file);
    parent.children.set(names.at(-1)!, entry);
    parent.mtimeNs = entry.mtimeNs;
    mounted?.invalidate(path);
    return entry;
  };

  const filesystem: Filesystem<Opened> = {
    hardRemove: true,
    init: (mount) => void (mounted = mount),
    destroy: () => mounted = undefined,
    getattr: (path) => attributesOf(find(path)),
    access: (path, mask) => checkAccess(find(path), mask),
    readdir(path) {
      const { children } = find(path);
      if (!children) throw new FilesystemError("ENOTDIR");
      return Array.from(children, ([name, { mode }]) => ({ name, type: mode & FileType.MASK }));
    },
    async open(path, flags, call) {
      const entry = find(path);
      if (entry.children) throw new FilesystemError("EISDIR");
      checkAccess(entry, [R_OK, W_OK][flags & OpenFlag.ACCMODE] ?? R_OK | W_OK);
      if (entry.size === undefined) call.directIo = true;
      entry.opens++;
      try {
        return { entry, handle: await entry.file.open?.(flags, call) };
      } catch (error) {
        entry.opens--;
        throw error;
      }
    },
    async read(_path, opened, offset, wanted, call) {
      const { file, size = Infinity } = opened.entry;
      const count = Math.min(wanted, size - offset);
      if (count <= 0) return EMPTY;
      if (file.read) return await file.read(offset, count, opened.handle, call);
      if (!file.content) throw new FilesystemError("EBADF");
      if (offset === 0 || !opened.content) {
        const content = await file.content(call);
        opened.content = typeof content === "string" ? encodeUtf8(content) : content;
      }
      return opened.content.subarray(offset, offset + count);
    },
    async write(_path, { entry, handle }, offset, data, call) {
      const count = Math.min(data.length, (entry.size ?? Infinity) - offset);
      if (!entry.file.write) throw new FilesystemError("EBADF");
      if (count <= 0) throw new FilesystemError("ENOSPC");
      await entry.file.write(offset, data.subarray(0, count), handle, call);
      return count;
    },
    flush: (_path, { entry, handle }, call) => entry.file.flush?.(handle, call),
    fsync: (_path, { entry, handle }, dataOnly, call) => entry.file.fsync?.(dataOnly, handle, call),
    release(_path, { entry, handle }) {
      entry.opens--;
      return entry.file.release?.(handle);
    },
    // The shell's > and dd truncate first. As on a device, that succeeds and changes nothing.
    truncate: (path) => checkAccess(find(path), W_OK),
    utimens: notPermitted,
    chmod: notPermitted,
    chown: notPermitted,
    create: notPermitted,
    mknod: notPermitted,
    mkdir: notPermitted,
    symlink: notPermitted,
    link: notPermitted,
    unlink: notPermitted,
    rmdir: notPermitted,
    rename: notPermitted,
  };

  return {
    ...filesystem as Filesystem,
    addFile(path, file) {
      checkOptions("addFile", file, FILE_RULES);
      if (file.read && file.content) {
        throw new UsageError("invalid_option", 'addFile: set "read" or "content", not both.');
      }
      const { mode = (file.read || file.content ? 0o444 : 0) | (file.write ? 0o200 : 0) } = file;
      return add(splitPath(path), mode, file as TreeFile);
    },
    addDirectory(path, mode = 0o555) {
      checkOptions("addDirectory", { mode }, UPDATE_RULES);
      return add(splitPath(path), mode);
    },
    remove(path) {
      const entry = find(path), names = splitPath(path), name = names.pop();
      if (!name || entry.opens > 0) throw new FilesystemError("EBUSY", `${path} is in use.`);
      if (entry.children?.size) throw new FilesystemError("ENOTEMPTY", `${path} is not empty.`);
      const parent = walk(names)!;
      parent.children!.delete(name);
      parent.mtimeNs = now();
      mounted?.invalidate(path);
    },
    lookup: (path) => walk(splitPath(path)),
    dump: () => describe(root),
  };
}
