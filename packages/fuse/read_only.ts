import { FilesystemError } from "./errno.ts";
import type { Filesystem } from "./filesystem.ts";
import { OpenFlag } from "./flags.ts";

const CHANGES = [
  "chmod",
  "chown",
  "truncate",
  "utimens",
  "symlink",
  "link",
  "mknod",
  "mkdir",
  "unlink",
  "rmdir",
  "rename",
  "create",
  "write",
  "fallocate",
  "copyFileRange",
  "setxattr",
  "removexattr",
] as const;

const WRITING = OpenFlag.ACCMODE | OpenFlag.CREAT | OpenFlag.TRUNC;
const W_OK = 2;

function refuse(): never {
  throw new FilesystemError("EROFS");
}

/** `filesystem`, whose operations are its own properties, with every change refused. */
export function readOnly<Handle>(filesystem: Filesystem<Handle>): Filesystem<Handle> {
  return {
    ...filesystem,
    ...Object.fromEntries(CHANGES.map((name) => [name, refuse])),
    open: (path, flags, call) => flags & WRITING ? refuse() : filesystem.open!(path, flags, call),
    access: (path, mask, call) => mask & W_OK ? refuse() : filesystem.access!(path, mask, call),
  };
}
