import { Buffer } from "node:buffer";
import { FilesystemError, FileType, OpenFlag } from "@netrole/fuse/filesystem";
import { SECOND } from "../codec.ts";
import type { Lender } from "../lender.ts";
import { isEntryName } from "../remote_filesystem.ts";
import { ROOT } from "./adapted_filesystem.ts";
import { integer } from "./rpc.ts";

/** The protocol never says that an inode is forgotten, so this bounds the paths of one peer. */
const MAX_INODES = 2 ** 20;

/** The operations that an adapter asks of a provider. */
export const FILE_METHODS = ["lookup", "getattr", "readdir", "open", "read", "close"] as const;

/** One filesystem as inodes. Each method takes the parameters that follow the filesystem's name. */
export class LentInodes {
  readonly lender: Lender;
  readonly #paths = ["/"];
  readonly #inodes = new Map([["/", ROOT]]);

  constructor(lender: Lender) {
    this.lender = lender;
  }

  lookup([parent, name]: unknown[]): Promise<object> {
    if (typeof name !== "string" || !isEntryName(name)) throw new FilesystemError("ENOENT");
    return this.#describe(join(this.#path(parent), name));
  }

  getattr([inode]: unknown[]): Promise<object> {
    return this.#describe(this.#path(inode));
  }

  async readdir([inode]: unknown[]): Promise<object> {
    const path = this.#path(inode);
    const names = await this.lender.perform("readdir", { path });
    const paths = names.map((name) => join(path, name));
    // A listing that is refused must not use up the inodes that are left.
    this.#needRoom(paths.reduce((fresh, each) => fresh + Number(!this.#inodes.has(each)), 0));
    return [
      { name: ".", inode },
      { name: "..", inode: this.#inode(path.slice(0, path.lastIndexOf("/")) || "/") },
      ...names.map((name, index) => ({ name, inode: this.#inode(paths[index]) })),
    ];
  }

  async open([inode, flags]: unknown[]): Promise<object> {
    if (integer(flags, "flags") & (OpenFlag.ACCMODE | OpenFlag.TRUNC)) {
      throw new FilesystemError("EROFS");
    }
    return { handle: await this.lender.perform("open", { path: this.#path(inode), flags: 0 }) };
  }

  async read([inode, handle, offset, length]: unknown[]): Promise<object> {
    const bytes = await this.lender.perform("read", {
      path: this.#path(inode),
      handle: integer(handle, "handle"),
      offset: integer(offset, "offset"),
      size: integer(length, "length"),
    });
    const data = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("base64");
    return { data, format: "base64", count: bytes.length };
  }

  async close([inode, handle]: unknown[]): Promise<void> {
    await this.lender.perform("release", {
      path: this.#path(inode),
      handle: integer(handle, "handle"),
    });
  }

  async #describe(path: string): Promise<object> {
    const { mode, size = 0, atimeNs, mtimeNs, ctimeNs } = await this.lender.perform("getattr", {
      path,
    });
    const kind = mode & FileType.MASK;
    if (kind !== FileType.FILE && kind !== FileType.DIRECTORY) throw new FilesystemError("EACCES");
    const [atime, mtime, ctime] = [atimeNs, mtimeNs, ctimeNs].map((ns = 0n) => Number(ns / SECOND));
    const type = kind === FileType.FILE ? "file" : "dir";
    return { inode: this.#inode(path), mode: mode & 0o777, type, size, atime, mtime, ctime };
  }

  #path(inode: unknown): string {
    const path = this.#paths[integer(inode, "inode") - ROOT];
    if (path === undefined) throw new FilesystemError("ENOENT");
    return path;
  }

  #needRoom(count: number): void {
    if (this.#paths.length + count > MAX_INODES) throw new FilesystemError("ENOMEM");
  }

  #inode(path: string): number {
    if (!this.#inodes.has(path)) {
      this.#needRoom(1);
      this.#inodes.set(path, this.#paths.push(path));
    }
    return this.#inodes.get(path)!;
  }
}

function join(folder: string, name: string): string {
  return folder === "/" ? `/${name}` : `${folder}/${name}`;
}
