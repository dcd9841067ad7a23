import { is, type Rules } from "@netrole/core/internal";
import type { Awaitable, Call } from "./filesystem.ts";

/** What stands behind a file of a tree. It can be read with `content` or `read`, and written with `write`. */
export interface TreeFile<Handle = unknown> {
  /** Its permission bits. @default 0o444 if it can be read, and 0o200 more if written */
  mode?: number;
  /** Its fixed length, which no read or write passes. @default none: it shows 0 and is not cached */
  size?: number;
  /** All of it, asked for at each read from its start. Use this or `read`. */
  content?(call: Call): Awaitable<string | Uint8Array>;
  /** It is being opened. What this returns is given to the calls below. */
  open?(flags: number, call: Call): Awaitable<Handle>;
  /** Up to `size` bytes from `offset`. None mean its end. */
  read?(offset: number, size: number, handle: Handle, call: Call): Awaitable<Uint8Array>;
  /** Takes all of `data`, or throws. */
  write?(offset: number, data: Uint8Array, handle: Handle, call: Call): Awaitable<void>;
  /** One of its descriptors is closing. What this throws, close(2) returns. */
  flush?(handle: Handle, call: Call): Awaitable<void>;
  /** Makes what was written last. */
  fsync?(dataOnly: boolean, handle: Handle, call: Call): Awaitable<void>;
  /** The last use of what `open` returned. */
  release?(handle: Handle): Awaitable<void>;
}

/** A file or directory of a tree. */
export interface TreeNode {
  /** Where it is, from the root of the tree. */
  readonly path: string;
  /** Its `FileType` and permission bits. */
  readonly mode: number;
  /** Its fixed length, if it has one. */
  readonly size: number | undefined;
  /** Sets its permission bits or its length, and in any case its time to the present. */
  update(changes?: { mode?: number; size?: number }): void;
}

/** Rules for what `update` takes. */
export const UPDATE_RULES: Rules<Pick<TreeFile, "mode" | "size">> = {
  mode: is.between(0, 0o7777),
  size: is.between(0, Number.MAX_SAFE_INTEGER),
};

/** Rules for {@linkcode TreeFile}. */
export const FILE_RULES: Rules<TreeFile> = {
  ...UPDATE_RULES,
  content: is.function,
  open: is.function,
  read: is.function,
  write: is.function,
  flush: is.function,
  fsync: is.function,
  release: is.function,
};
