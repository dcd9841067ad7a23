import { isAbsolute, join, posix, relative, sep } from "node:path";
import type { MountConfig, VhostConfig } from "../config/types.ts";
import type { Assembly } from "./assembly.ts";

/**
 * The folders that a vhost keeps behind a password that `mount` does not ask for: the roots of such
 * mounts, and the parts of `root` that they cover. It warns of one that `mount` serves by its name.
 */
export function guardedFolders(
  assembly: Assembly,
  { mounts }: VhostConfig,
  mount: MountConfig,
  root: string,
): string[] {
  const guards = mounts.filter(({ basicAuth }) => basicAuth && basicAuth !== mount.basicAuth);
  const covered = (by: readonly MountConfig[]): string[] =>
    by.map(({ mountpoint }) => posix.relative(mount.mountpoint, mountpoint))
      .filter(staysInside).map((path) => join(root, path));
  const hidden = covered(mounts.filter((it) => it !== mount && !it.exactMatch));
  const folders = covered(guards);
  for (const { origin, mountpoint } of guards) {
    if (origin.kind !== "file") continue;
    folders.push(origin.root);
    const holds = (folder: string): boolean => staysInside(relative(folder, origin.root));
    if (mount.basicAuth || mount.exactMatch || !holds(root) || hidden.some(holds)) continue;
    assembly.warn(
      mount,
      `"${mount.mountpoint}" serves ${origin.root} with no password, though "${mountpoint}" asks for one. Move that folder out of ${root}.`,
    );
  }
  return folders;
}

function staysInside(path: string): boolean {
  return !isAbsolute(path) && path.split(sep)[0].split("/")[0] !== "..";
}
