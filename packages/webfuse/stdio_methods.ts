/** The messages of stdiofs. Each is its whole length, a method's number, and the fields named here. */

import { type Attributes, decodeName } from "@netrole/fuse/filesystem";
import {
  bytes,
  type Codec,
  i32,
  i64,
  id64,
  list,
  malformed,
  struct,
  timestamp,
  u32,
} from "./codec.ts";
import {
  content,
  count,
  handle,
  type Methods,
  owner,
  request,
  result,
  statistics,
  status,
} from "./operations.ts";

export const HEADER_SIZE = 8;

/** A string ends in a NUL, which its length counts. */
const text: Codec<string> = {
  read(r) {
    const field = r.bytes();
    if (field.at(-1) !== 0) throw malformed("a string has no NUL at its end");
    return decodeName(field.subarray(0, -1));
  },
  write: (w, value) => w.name(value, 1).u8(0),
};

const path = text;
const time = timestamp(u32);

const attributes = struct<Attributes>({
  ino: id64,
  mode: u32,
  nlink: i64,
  uid: u32,
  gid: u32,
  rdev: i64,
  size: i64,
  blocks: i64,
  atimeNs: time,
  mtimeNs: time,
  ctimeNs: time,
});

const names = result(list(text), []);

/** The C provider lists a folder as readdir(3) does, and the C service adds nothing. */
const listing: typeof names = { ...names, write: (w, all) => names.write(w, [".", "..", ...all]) };

export const STDIOFS: Methods = {
  listoperations: [1, request({}), names],
  getattr: [2, request({ path, handle }), result(attributes, { mode: 0 })],
  access: [3, request({ path, mode: i32 }), status],
  readlink: [4, request({ path, size: u32 }), result(text, "")],
  readdir: [5, request({ path, offset: i64, handle }), listing],
  mknod: [6, request({ path, mode: u32, rdev: i64 }), status],
  mkdir: [7, request({ path, mode: u32 }), status],
  symlink: [8, request({ target: text, path }), status],
  unlink: [9, request({ path }), status],
  rmdir: [10, request({ path }), status],
  rename: [11, request({ path, target: path, flags: i32 }), status],
  link: [12, request({ path, target: path }), status],
  chmod: [13, request({ path, mode: u32 }), status],
  chown: [14, request({ path, uid: owner, gid: owner }), status],
  truncate: [15, request({ path, size: i64, handle }), status],
  create: [16, request({ path, mode: u32, flags: i32 }), result(id64, 0)],
  open: [17, request({ path, flags: i32 }), result(id64, 0)],
  read: [18, request({ path, size: u32, offset: i64, handle }), content(new Uint8Array())],
  write: [19, request({ path, data: bytes, offset: i64, handle }), count(i32)],
  statfs: [20, request({ path }), result(statistics, {})],
  release: [21, request({ path, handle }), status],
  fsync: [22, request({ path, flags: i32, handle }), status],
  lseek: [23, request({ path, offset: i64, flags: i32, handle }), count(i64)],
};
