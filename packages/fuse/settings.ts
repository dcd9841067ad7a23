import { type Context, UsageError } from "@netrole/core";
import { checkOptions, is, pickOptions, type Rule, type Rules } from "@netrole/core/internal";
import { MAX_TRANSFER } from "./protocol.ts";

/** How a filesystem is mounted. `parseMountOptions` makes these from the text of `-o`. */
export interface MountOptions {
  /** The context to run on. @default the thread's own */
  context?: Context;
  /** Gives up a mount that has not yet begun. */
  signal?: AbortSignal;
  /** Refuse every change, with `EROFS`. @default false */
  readOnly?: boolean;
  /** Let every user in. Only root may, unless /etc/fuse.conf says `user_allow_other`. @default false */
  allowOther?: boolean;
  /** Let root in, beside the user who mounts. It needs what `allowOther` does. @default false */
  allowRoot?: boolean;
  /** Have the kernel check each file's mode and owner, which nothing else does. @default false */
  defaultPermissions?: boolean;
  /** The source that `mount` and `df` show, or with `blkdev` the device. @default "netrole" */
  fsname?: string;
  /** What follows `fuse.` in the filesystem's type. @default "netrole" */
  subtype?: string;
  /** Mount as `fuseblk` on the block device that `fsname` names. Only root may. @default false */
  blkdev?: boolean;
  /** Honour set-user-ID bits. Only root may. @default false */
  suid?: boolean;
  /** Honour device files. Only root may. @default false */
  dev?: boolean;
  /** Let programs run from it. @default true */
  exec?: boolean;
  /** Have the kernel ask for a file's access time again after a read. @default true */
  atime?: boolean;
  /** Follow each write with `fsync`. @default false */
  sync?: boolean;
  /** Mark changes to directories as synchronous. @default false */
  dirsync?: boolean;
  /** Show this owner for every file. @default the file's own */
  uid?: number;
  /** Show this group for every file. @default the file's own */
  gid?: number;
  /** Show every file's permissions as all but these. @default the file's own */
  umask?: number;
  /** Show the filesystem's own inode numbers, where it gives any. @default true */
  useIno?: boolean;
  /** Remove an open file at once, rather than hide it until it closes. @default the filesystem's */
  hardRemove?: boolean;
  /** Milliseconds for which the kernel trusts a name that it looked up. @default 1000 */
  entryTimeout?: number;
  /** Milliseconds for which the kernel trusts attributes. @default 1000 */
  attrTimeout?: number;
  /** Milliseconds for which the kernel trusts that a name does not exist. @default 0 */
  negativeTimeout?: number;
  /** Bypass the page cache, which costs read-ahead and shared mmap. @default false */
  directIo?: boolean;
  /** Keep a file's cached content from one open to the next. @default false */
  kernelCache?: boolean;
  /** Keep it if its size and time are unchanged, at one `getattr` an open. @default false */
  autoCache?: boolean;
  /**
   * The most bytes in one `read`, up to 1 MiB. Below `maxReadahead`, several are under way at once,
   * so that the two ends of a connection work side by side. @default 256 KiB
   */
  maxRead?: number;
  /** The most bytes in one `write`. @default 1 MiB */
  maxWrite?: number;
  /** How far the kernel reads ahead. Only root can go above 128 KiB. @default 1 MiB */
  maxReadahead?: number;
  /** The most reads ahead and releases under way, each of up to `maxRead` bytes. @default 32 */
  maxBackground?: number;
  /** With this many under way, the kernel reads no further ahead. @default 3/4 of `maxBackground` */
  congestionThreshold?: number;
  /** The most operations that run at once. The rest wait their turn. @default 1024 */
  maxConcurrent?: number;
  /** Log each request and its result, at a level that is shown by default. @default false */
  debug?: boolean;
}

/** Who mounts. */
export interface Owner {
  readonly uid: number;
  readonly gid: number;
}

type Optional = "context" | "signal" | "uid" | "gid" | "umask";

/** A mount's options, with the defaults filled in. */
export type Settings = Readonly<
  & Required<Omit<MountOptions, Optional>>
  & Pick<MountOptions, Optional>
  & { mountpoint: string; owner: Owner }
>;

const id = is.between(0, 2 ** 32 - 2);
const transfer = is.between(4096, MAX_TRANSFER);
const lifetime: Rule = (value) =>
  typeof value === "number" && value >= 0 && value <= Number.MAX_SAFE_INTEGER
    ? undefined
    : "a finite number of milliseconds, 0 or more";

function text(pattern: RegExp, expected: string): Rule {
  return (value) => typeof value === "string" && pattern.test(value) ? undefined : expected;
}

/** Rules for {@linkcode MountOptions}. */
export const MOUNT_RULES: Rules<MountOptions> = {
  context: is.object,
  signal: is.object,
  readOnly: is.boolean,
  allowOther: is.boolean,
  allowRoot: is.boolean,
  defaultPermissions: is.boolean,
  fsname: text(/^[^\0\n]{1,1024}$/, "one line of 1 to 1024 characters"),
  subtype: text(/^[\w.+-]{1,64}$/, "1 to 64 letters, digits and the signs _ . + -"),
  blkdev: is.boolean,
  suid: is.boolean,
  dev: is.boolean,
  exec: is.boolean,
  atime: is.boolean,
  sync: is.boolean,
  dirsync: is.boolean,
  uid: id,
  gid: id,
  umask: is.between(0, 0o777),
  useIno: is.boolean,
  hardRemove: is.boolean,
  entryTimeout: lifetime,
  attrTimeout: lifetime,
  negativeTimeout: lifetime,
  directIo: is.boolean,
  kernelCache: is.boolean,
  autoCache: is.boolean,
  maxRead: transfer,
  maxWrite: transfer,
  maxReadahead: is.between(0, 64 * MAX_TRANSFER),
  maxBackground: is.between(1, 0xffff),
  congestionThreshold: is.between(1, 0xffff),
  maxConcurrent: is.between(1, 2 ** 20),
  debug: is.boolean,
};

const DEFAULTS = {
  readOnly: false,
  allowOther: false,
  allowRoot: false,
  defaultPermissions: false,
  fsname: "netrole",
  subtype: "netrole",
  blkdev: false,
  suid: false,
  dev: false,
  exec: true,
  atime: true,
  sync: false,
  dirsync: false,
  useIno: true,
  hardRemove: false,
  entryTimeout: 1000,
  attrTimeout: 1000,
  negativeTimeout: 0,
  directIo: false,
  kernelCache: false,
  autoCache: false,
  maxRead: 256 * 1024,
  maxWrite: MAX_TRANSFER,
  maxReadahead: MAX_TRANSFER,
  maxBackground: 32,
  maxConcurrent: 1024,
  debug: false,
};

/** Refuses bad options by name. */
export function checkMountOptions(caller: string, options: MountOptions): void {
  checkOptions(caller, options, MOUNT_RULES);
  if (options.allowOther && options.allowRoot) {
    const message = `${caller}: "allowOther" lets everyone in and "allowRoot" only root. Set one.`;
    throw new UsageError("invalid_option", message);
  }
}

/** Fills in the defaults. */
export function createSettings(mountpoint: string, owner: Owner, options: MountOptions): Settings {
  const given = { ...DEFAULTS, ...pickOptions(options, MOUNT_RULES) };
  const { congestionThreshold = Math.ceil(given.maxBackground * 3 / 4) } = given;
  return { ...given, congestionThreshold, mountpoint, owner };
}
