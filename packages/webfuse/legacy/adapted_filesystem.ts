import { Buffer } from "node:buffer";
import { SteadyMap } from "@netrole/core/internal";
import {
  type Attributes,
  type Call,
  type Filesystem,
  FilesystemError,
  FileType,
  OpenFlag,
} from "@netrole/fuse/filesystem";
import { malformed, SECOND } from "../codec.ts";
import { isEntryName } from "../remote_filesystem.ts";
import { fieldsOf, integer, type Rpc } from "./rpc.ts";

export const ROOT = 1;
/** The most paths whose inodes are remembered. One that is forgotten is looked up again. */
const MAX_KNOWN = 16_384;
const TYPES = new Map<unknown, number>([["file", FileType.FILE], ["dir", FileType.DIRECTORY]]);

interface OpenFile {
  readonly inode: number;
  readonly handle: unknown;
  readonly flags: number;
}

/** The provider's filesystem `name`. The protocol speaks of inodes, and can only read. */
export function adaptedFilesystem(rpc: Rpc, name: string): Filesystem<OpenFile> {
  const known = new SteadyMap<string, number>();

  const lookUp = async (path: string, call: Call): Promise<Attributes & { ino: number }> => {
    const slash = path.lastIndexOf("/");
    const parent = await inodeOf(path.slice(0, slash) || "/", call);
    known.delete(path);
    const entry = await rpc.call("lookup", [name, parent, path.slice(slash + 1)], call);
    const ino = integer(fieldsOf(entry).inode, "inode");
    if (known.size >= MAX_KNOWN) known.clear();
    known.set(path, ino);
    return attributesOf(entry, ino);
  };
  const inodeOf = async (path: string, call: Call): Promise<number> =>
    path === "/" ? ROOT : known.get(path) ?? (await lookUp(path, call)).ino;

  return {
    async getattr(path, file, call) {
      const inode = path === "/" ? ROOT : file?.inode;
      if (inode === undefined) return await lookUp(path, call);
      return attributesOf(await rpc.call("getattr", [name, inode], call), inode);
    },
    async readdir(path, _, call) {
      const entries = await rpc.call("readdir", [name, await inodeOf(path, call)], call);
      if (!Array.isArray(entries)) throw malformed("a listing is not an array");
      return entries.map((entry) => fieldsOf(entry).name)
        .filter((entry): entry is string => typeof entry === "string" && isEntryName(entry));
    },
    async open(path, flags, call) {
      if ((flags &= OpenFlag.ACCMODE) !== OpenFlag.RDONLY) throw new FilesystemError("EROFS");
      const inode = await inodeOf(path, call);
      const { handle } = fieldsOf(await rpc.call("open", [name, inode, flags]));
      integer(handle, "handle");
      return { inode, handle, flags };
    },
    async read(_, { inode, handle }, offset, size, call) {
      const answer = await rpc.call("read", [name, inode, handle, offset, size], call, size);
      const { data, format, count } = fieldsOf(answer);
      if (count === 0) return new Uint8Array();
      if (typeof data !== "string" || (format !== "base64" && format !== "identity")) {
        throw malformed('the data is neither "base64" nor "identity"');
      }
      const bytes = Buffer.from(data, format === "base64" ? format : "utf8");
      if (bytes.length !== count || count > size) throw malformed("the count of bytes is wrong");
      // A small Buffer is a part of a pool, which has other connections' bytes.
      return new Uint8Array(bytes);
    },
    release: (_, { inode, handle, flags }) => rpc.notify("close", [name, inode, handle, flags]),
  };
}

function attributesOf(entry: unknown, ino: number): Attributes & { ino: number } {
  const { mode, type, size = 0, atime = 0, mtime = 0, ctime = 0 } = fieldsOf(entry);
  if (!TYPES.has(type)) throw malformed('"type" is neither "file" nor "dir"');
  const time = (seconds: unknown): bigint => BigInt(integer(seconds, "time")) * SECOND;
  return {
    ino,
    mode: TYPES.get(type)! | integer(mode, "mode") & 0o555,
    size: integer(size, "size"),
    atimeNs: time(atime),
    mtimeNs: time(mtime),
    ctimeNs: time(ctime),
  };
}
