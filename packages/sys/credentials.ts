import { check } from "./errno.ts";
import { lazyLibc } from "./libc.ts";
import { cString } from "./library.ts";

const libc = lazyLibc({
  getpwnam: { parameters: ["buffer"], result: "pointer" },
  getpwuid: { parameters: ["u32"], result: "pointer" },
  getgrnam: { parameters: ["buffer"], result: "pointer" },
  initgroups: { parameters: ["buffer", "u32"], result: "i32" },
  setgroups: { parameters: ["u32", "buffer"], result: "i32" },
  setgid: { parameters: ["u32"], result: "i32" },
  setuid: { parameters: ["u32"], result: "i32" },
});

// `struct passwd` and `struct group` both start with two pointers, and then the ids.
const ID = 16, PRIMARY_GROUP = 20;

/** An entry of the user database. */
export interface Account {
  readonly name: string;
  readonly uid: number;
  readonly gid: number;
}

/** The account with this name or id. */
export function findUser(user: string | number): Account | undefined {
  const entry = typeof user === "number" ? libc().getpwuid(user) : libc().getpwnam(cString(user));
  if (!entry) return undefined;
  const view = new Deno.UnsafePointerView(entry);
  const name = Deno.UnsafePointerView.getCString(view.getPointer(0)!);
  return { name, uid: view.getUint32(ID), gid: view.getUint32(PRIMARY_GROUP) };
}

/** The id of the group with this name. */
export function findGroup(name: string): number | undefined {
  const entry = libc().getgrnam(cString(name));
  return entry ? new Deno.UnsafePointerView(entry).getUint32(ID) : undefined;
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
