/** The messages of webfuse2. Each is a 32-bit id, a type of 8 bits, and the fields named here. */

import type { Attributes, NewTime } from "@netrole/fuse/filesystem";
import {
  bytes,
  type Codec,
  i32,
  i64,
  id64,
  list,
  SECOND,
  struct,
  text,
  timestamp,
  u32,
  u8,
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

export const SUBPROTOCOL = "webfuse2";
/** A response's type is its request's with this bit. Alone, it answers an unknown request. */
export const RESPONSE = 0x80;
export const HEADER_SIZE = 5;

// utimensat(2) has these in place of the nanoseconds.
const UTIME_NOW = 2 ** 30 - 1;
const UTIME_OMIT = 2 ** 30 - 2;

const path = text;
const time = timestamp(i64);

const newTime: Codec<NewTime> = {
  read(r) {
    const seconds = i64.read(r), rest = u32.read(r);
    if (rest === UTIME_OMIT) return undefined;
    return rest === UTIME_NOW ? "now" : BigInt(seconds) * SECOND + BigInt(rest);
  },
  write: (w, value) =>
    typeof value === "bigint"
      ? time.write(w, value)
      : w.i32(0).i32(0).i32(value ? UTIME_NOW : UTIME_OMIT),
};

const attributes = struct<Attributes>({
  ino: id64,
  nlink: i64,
  mode: u32,
  uid: u32,
  gid: u32,
  rdev: i64,
  size: i64,
  blocks: i64,
  atimeNs: time,
  mtimeNs: time,
  ctimeNs: time,
});

export const WEBFUSE2: Methods = {
  access: [0x01, request({ path, mode: u8 }), status],
  getattr: [0x02, request({ path }), result(attributes)],
  readlink: [0x03, request({ path }), result(text)],
  symlink: [0x04, request({ target: text, path }), status],
  link: [0x05, request({ path, target: path }), status],
  rename: [0x06, request({ path, target: path, flags: u8 }), status],
  chmod: [0x07, request({ path, mode: u32 }), status],
  chown: [0x08, request({ path, uid: owner, gid: owner }), status],
  truncate: [0x09, request({ path, size: i64, handle }), status],
  fsync: [0x0a, request({ path, flags: u8, handle }), status],
  open: [0x0b, request({ path, flags: i32 }), result(id64)],
  mknod: [0x0c, request({ path, mode: u32, rdev: i64 }), status],
  create: [0x0d, request({ path, mode: u32 }), result(id64)],
  release: [0x0e, request({ path, handle }), status],
  unlink: [0x0f, request({ path }), status],
  read: [0x10, request({ path, size: u32, offset: i64, handle }), content()],
  // webfuse's doc/protocol.md gives write another type and no path. Its programs do it this way.
  write: [0x11, request({ path, data: bytes, offset: i64, handle }), count(i32)],
  mkdir: [0x12, request({ path, mode: u32 }), status],
  readdir: [0x13, request({ path }), result(list(text))],
  rmdir: [0x14, request({ path }), status],
  statfs: [0x15, request({ path }), result(statistics)],
  utimens: [0x16, request({ path, atime: newTime, mtime: newTime, handle }), status],
  getcreds: [0x17, request({}), { ...text, fail: (w) => w.name("") }],
};
