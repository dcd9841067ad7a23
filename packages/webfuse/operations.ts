/** The file calls that cross a connection, and the parts that both binary protocols share. */

import {
  type Attributes,
  FilesystemError,
  type FilesystemStats,
  type NewTime,
} from "@netrole/fuse/filesystem";
import {
  bytes,
  type Codec,
  i64,
  id64,
  nothing,
  optional,
  type Reader,
  struct,
  u32,
  type Writer,
} from "./codec.ts";

/** A provider's name for an open file. */
export type HandleId = number | bigint;

/** The arguments of all operations. Each has those that its protocol's table names. */
export interface Arguments {
  path: string;
  /** A link's target, or the new name. */
  target: string;
  handle: HandleId | undefined;
  mode: number;
  flags: number;
  offset: number;
  size: number;
  data: Uint8Array;
  rdev: number;
  uid: number | undefined;
  gid: number | undefined;
  atime: NewTime;
  mtime: NewTime;
}

type Act =
  | "access"
  | "chmod"
  | "chown"
  | "fsync"
  | "link"
  | "mkdir"
  | "mknod"
  | "release"
  | "rename"
  | "rmdir"
  | "symlink"
  | "truncate"
  | "unlink"
  | "utimens";

/** What each operation gives. */
export interface Results extends Record<Act, void> {
  create: HandleId;
  getattr: Attributes;
  getcreds: string;
  listoperations: string[];
  lseek: number;
  open: HandleId;
  read: Uint8Array;
  readdir: string[];
  readlink: string;
  statfs: FilesystemStats;
  write: number;
}

export type Operation = keyof Results;

/** One operation on the wire: its number, its request and its response. */
export type Method<Result = unknown> = readonly [number, Codec<Arguments>, Response<Result>];

/** A protocol's operations. */
export type Methods = { readonly [Name in Operation]?: Method<Results[Name]> };

/** A result on the wire. `read` throws the errno of one that is a failure. */
export interface Response<Result> extends Codec<Result> {
  fail(writer: Writer, errno: number): unknown;
}

/** A protocol's operations by their numbers. */
export function byNumber(methods: Methods): ReadonlyMap<number, readonly [Operation, Method]> {
  const entries = Object.entries(methods) as [Operation, Method][];
  return new Map(entries.map((entry) => [entry[1][0], entry]));
}

function checked(status: number): number {
  if (status < 0) throw new FilesystemError(status);
  return status;
}

/** A status and then a value. stdiofs sends `filler` in the value's place after a failure. */
export function result<Value>(codec: Codec<Value>, filler?: Value): Response<Value> {
  return {
    read: (r: Reader) => (checked(r.i32()), codec.read(r)),
    write: (w, value) => codec.write(w.i32(0), value),
    fail: (w, errno) => (w.i32(-errno), filler !== undefined && codec.write(w, filler)),
  };
}

/** A number that is its own status. */
export function count(codec: Codec<number>): Response<number> {
  const read = (r: Reader): number => checked(codec.read(r));
  return { read, write: codec.write, fail: (w, errno) => codec.write(w, -errno) };
}

/** A count and then as many bytes. At the end of a file, webfuse's own provider sends no array. */
export function content(filler?: Uint8Array): Response<Uint8Array> {
  return {
    read: (r) => checked(r.i32()) > 0 ? r.bytes() : new Uint8Array(),
    write: (w, data) => w.i32(data.length).bytes(data),
    fail: result(bytes, filler).fail,
  };
}

export const status: Response<void> = result<void>(nothing);
export const handle: Codec<HandleId | undefined> = optional(id64, 2n ** 64n - 1n);
export const owner: Codec<number | undefined> = optional(u32, 2 ** 32 - 1);
export const request: typeof struct<Arguments> = struct;

export const statistics: Codec<FilesystemStats> = struct<FilesystemStats>({
  bsize: i64,
  frsize: i64,
  blocks: i64,
  bfree: i64,
  bavail: i64,
  files: i64,
  ffree: i64,
  namemax: i64,
});
