import { realpathSync, statSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { type Context, UsageError } from "@netrole/core";
import { checkOptions, is, messageOf, type Rules } from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import { demand } from "@netrole/net/internal";
import { ffiObstacle } from "@netrole/sys/internal";
import { ERRNO, errnoOf } from "./errno.ts";
import type { Filesystem, MountInfo } from "./filesystem.ts";
import { linuxFolder } from "./local_linux.ts";
import { portableFolder } from "./local_portable.ts";
import { readOnly } from "./read_only.ts";

/** Options for {@linkcode localFilesystem}. */
export interface LocalFilesystemOptions {
  /** Refuse every change, with `EROFS`. It then needs no permission to write. @default false */
  readOnly?: boolean;
  /**
   * How files are reached: by Linux's own calls, or through `node:fs`, which has no extended
   * attributes. @default "auto", which is "linux" on Deno on Linux with `--allow-ffi`
   */
  driver?: "auto" | "linux" | "portable";
  /** The context whose clock the portable driver reads. @default the thread's own */
  context?: Context;
}

const RULES: Rules<LocalFilesystemOptions> = {
  readOnly: is.boolean,
  driver: is.oneOf("auto", "linux", "portable"),
  context: is.object,
};

function findFolder(given: string): string {
  let why = "it is not a folder.";
  try {
    if (statSync(given).isDirectory()) return realpathSync(given);
  } catch (error) {
    why = errnoOf(error) === ERRNO.ENOENT ? "there is no such folder." : messageOf(error);
  }
  throw new UsageError("invalid_argument", `Cannot serve ${given}: ${why}`);
}

/**
 * A folder of this machine, as a filesystem that no path leaves: `..` is refused, and a symbolic
 * link is shown as one and never followed. It acts as this process's user, whoever calls.
 */
export function localFilesystem(
  folder: string | URL,
  options: LocalFilesystemOptions = {},
): Filesystem {
  checkOptions("localFilesystem", options, RULES);
  const { driver = "auto" } = options;
  const obstacle = ffiObstacle();
  if (driver === "linux" && obstacle) {
    throw new UsageError("unsupported", `The Linux driver is not available: ${obstacle}.`);
  }
  const root = findFolder(folder instanceof URL ? fileURLToPath(folder) : folder);
  const linux = driver !== "portable" && !obstacle;
  // FFI goes round Deno's sandbox.
  if (linux) demand({ name: "read", path: root }, root);
  if (linux && !options.readOnly) demand({ name: "write", path: root }, root);
  const date = (): number => (options.context ?? defaultContext()).date();
  const filesystem = linux ? linuxFolder(root) : portableFolder(root, date);

  // A synchronous call into the mount that this thread serves would never return. The Linux driver
  // holds the folder open, and so can be mounted over it.
  filesystem.init = ({ mountpoint }: MountInfo): void => {
    const within = (inner: string, outer: string): boolean =>
      `${inner}/`.startsWith(outer === "/" ? outer : `${outer}/`);
    if (linux && mountpoint === root) return;
    if (!within(mountpoint, root) && (linux || !within(root, mountpoint))) return;
    const message = `Cannot serve ${root} at ${mountpoint}, as it would have to ask itself. ` +
      "Mount it outside the folder.";
    throw new UsageError("invalid_argument", message);
  };
  return (options.readOnly ? readOnly(filesystem) : filesystem) as Filesystem;
}
