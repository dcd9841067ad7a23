/**
 * What it takes to write a filesystem: the interface, its errors, flags and names. It imports
 * nothing of any runtime, so it loads in a browser too. `@netrole/fuse` exports all of it again.
 *
 * @module
 */

export { ERRNO, type ErrnoCode, errnoOf, FilesystemError } from "./errno.ts";
export type {
  Attributes,
  Awaitable,
  Call,
  DirectoryEntry,
  FileLock,
  Filesystem,
  FilesystemStats,
  Listing,
  MountInfo,
  NewTime,
  OpenCall,
} from "./filesystem.ts";
export { FileType, OpenFlag, RenameFlag, XattrFlag } from "./flags.ts";
export { decodeName, encodeName, splitPath } from "./names.ts";
