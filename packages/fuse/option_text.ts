import { UsageError } from "@netrole/core";
import { didYouMean } from "@netrole/core/internal";
import { checkMountOptions, MOUNT_RULES, type MountOptions } from "./settings.ts";

/** The options that take no value. Those that set nothing make no difference to a mount here. */
const FLAGS: Readonly<Record<string, MountOptions>> = {
  ro: { readOnly: true },
  rw: { readOnly: false },
  allow_other: { allowOther: true },
  allow_root: { allowRoot: true },
  default_permissions: { defaultPermissions: true },
  blkdev: { blkdev: true },
  suid: { suid: true },
  nosuid: { suid: false },
  dev: { dev: true },
  nodev: { dev: false },
  exec: { exec: true },
  noexec: { exec: false },
  atime: { atime: true },
  relatime: { atime: true },
  noatime: { atime: false },
  sync: { sync: true },
  async: { sync: false },
  dirsync: { dirsync: true },
  use_ino: { useIno: true },
  nouse_ino: { useIno: false },
  hard_remove: { hardRemove: true },
  direct_io: { directIo: true },
  kernel_cache: { kernelCache: true },
  auto_cache: { autoCache: true },
  noauto_cache: { autoCache: false },
  debug: { debug: true },
  defaults: {},
  auto_unmount: {},
  async_read: {},
  big_writes: {},
  intr: {},
  nonempty: {},
  clone_fd: {},
};

interface Syntax {
  readonly pattern: RegExp;
  readonly expected: string;
  parse(value: string): string | number;
}

const TEXT: Syntax = { pattern: /./, expected: "a name", parse: String };
const WHOLE: Syntax = { pattern: /^\d+$/, expected: "a whole number", parse: Number };
const OCTAL: Syntax = {
  pattern: /^0*[0-7]{1,3}$/,
  expected: "an octal number up to 777",
  parse: (value) => parseInt(value, 8),
};
const SECONDS: Syntax = {
  pattern: /^(\d+(\.\d*)?|\.\d+)$/,
  expected: "a number of seconds",
  parse: (value) => Number(value) * 1000,
};

/** The options that take a value. One with no setting tunes threads, which a mount here lacks. */
const VALUES: Readonly<Record<string, readonly [keyof MountOptions | undefined, Syntax]>> = {
  fsname: ["fsname", TEXT],
  subtype: ["subtype", TEXT],
  uid: ["uid", WHOLE],
  gid: ["gid", WHOLE],
  umask: ["umask", OCTAL],
  entry_timeout: ["entryTimeout", SECONDS],
  attr_timeout: ["attrTimeout", SECONDS],
  negative_timeout: ["negativeTimeout", SECONDS],
  max_read: ["maxRead", WHOLE],
  max_write: ["maxWrite", WHOLE],
  max_readahead: ["maxReadahead", WHOLE],
  max_background: ["maxBackground", WHOLE],
  congestion_threshold: ["congestionThreshold", WHOLE],
  max_threads: ["maxConcurrent", WHOLE],
  max_idle_threads: [undefined, WHOLE],
};

function refuse(message: string): never {
  throw new UsageError("invalid_option", message);
}

function parseOne(item: string): MountOptions {
  const [name] = item.split("=", 1), value = item.slice(name.length + 1);
  if (Object.hasOwn(FLAGS, name)) {
    return item === name ? FLAGS[name] : refuse(`The mount option "${name}" takes no value.`);
  }
  if (!Object.hasOwn(VALUES, name)) {
    const known = [...Object.keys(FLAGS), ...Object.keys(VALUES)];
    const hint = didYouMean(name, known, `The options are ${known.join(", ")}.`);
    refuse(`There is no mount option ${JSON.stringify(name)}.${hint}`);
  }
  const [option, { pattern, expected, parse }] = VALUES[name];
  const wanted = pattern.test(value) ? option && MOUNT_RULES[option](parse(value)) : expected;
  if (wanted) refuse(`The mount option "${name}" must be ${wanted}, not ${JSON.stringify(value)}.`);
  return option ? { [option]: parse(value) } : {};
}

/**
 * The options that the text of one `-o`, or of several, stands for, in libfuse's spelling. The last
 * of two wins, and `\,` is a comma in a value. It throws a `UsageError` for one that it does not know.
 *
 * ```ts
 * import { parseMountOptions } from "@netrole/fuse";
 *
 * parseMountOptions("ro,attr_timeout=0.5"); // { readOnly: true, attrTimeout: 500 }
 * ```
 */
export function parseMountOptions(text: string | readonly string[]): MountOptions {
  const options: MountOptions = {};
  for (const item of [text].flat().flatMap((list) => list.match(/(\\.|[^,])+/gs) ?? [])) {
    if (item.trim()) Object.assign(options, parseOne(item.trim().replace(/\\(.)/gs, "$1")));
  }
  checkMountOptions("-o", options);
  return options;
}
