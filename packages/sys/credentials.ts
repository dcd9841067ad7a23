import { check, Errno } from "./errno.ts";
import { lazyLibc } from "./libc.ts";
import { cString } from "./library.ts";

const libc = lazyLibc({
  getpwnam_r: { parameters: ["buffer", "buffer", "buffer", "u32", "buffer"], result: "i32" },
  getpwuid_r: { parameters: ["u32", "buffer", "buffer", "u32", "buffer"], result: "i32" },
  getgrnam_r: { parameters: ["buffer", "buffer", "buffer", "u32", "buffer"], result: "i32" },
  initgroups: { parameters: ["buffer", "u32"], result: "i32" },
  setgroups: { parameters: ["u32", "buffer"], result: "i32" },
  setgid: { parameters: ["u32"], result: "i32" },
  setuid: { parameters: ["u32"], result: "i32" },
});

// `struct passwd` and `struct group` both start with two pointers, and then the ids. In words:
const ID = 4, PRIMARY_GROUP = 5, ENTRY_WORDS = 12;
/** The most bytes for the strings of an entry, which for a group name all of its members. */
const MAX_TEXT = 64 << 20;

/** An entry of the user database. */
export interface Account {
  /** The login name. */
  readonly name: string;
  /** The user's id. */
  readonly uid: number;
  /** The id of the user's own group. */
  readonly gid: number;
}

/** The reentrant calls are used, as the plain ones give every thread the same memory. */
function lookUp<Key, Value>(
  call: (
    key: Key,
    entry: Uint32Array,
    text: Uint8Array,
    size: number,
    found: BigUint64Array,
  ) => number,
  key: Key,
  read: (entry: Uint32Array, text: Uint8Array<ArrayBuffer>) => Value,
): Value | undefined {
  const entry = new Uint32Array(ENTRY_WORDS), found = new BigUint64Array(1);
  for (let size = 1024;; size *= 4) {
    const text = new Uint8Array(size);
    const error = call(key, entry, text, size, found);
    if (error === Errno.ERANGE && size < MAX_TEXT) continue;
    // getpwnam(3): several errors may mean no more than that there is no such entry.
    return found[0] ? read(entry, text) : undefined;
  }
}

function readAccount(entry: Uint32Array, text: Uint8Array<ArrayBuffer>): Account {
  const address = new BigUint64Array(entry.buffer)[0];
  const start = Number(address - Deno.UnsafePointer.value(Deno.UnsafePointer.of(text)));
  // A name service may keep the name in memory of its own.
  const name = start >= 0 && start < text.length
    ? new TextDecoder().decode(text.subarray(start, text.indexOf(0, start)))
    : Deno.UnsafePointerView.getCString(Deno.UnsafePointer.create(address)!);
  return { name, uid: entry[ID], gid: entry[PRIMARY_GROUP] };
}

/** The account with this name or id. */
export function findUser(user: string | number): Account | undefined {
  return typeof user === "number"
    ? lookUp(libc().getpwuid_r, user, readAccount)
    : lookUp(libc().getpwnam_r, cString(user), readAccount);
}

/** The id of the group with this name. */
export function findGroup(name: string): number | undefined {
  return lookUp(libc().getgrnam_r, cString(name), (entry) => entry[ID]);
}

/** Makes every thread run in group `gid`, and in no other but those that `member` belongs to. */
export function setGroups(gid: number, member?: string): void {
  if (member === undefined) check("setgroups", libc().setgroups(1, Uint32Array.of(gid)));
  else check("initgroups", libc().initgroups(cString(member), gid));
  check("setgid", libc().setgid(gid));
}

/** Makes every thread run as `uid`, for good. */
export function setUser(uid: number): void {
  check("setuid", libc().setuid(uid));
}
