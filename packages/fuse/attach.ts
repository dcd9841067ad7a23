import { readdir, realpath, stat } from "node:fs/promises";
import { resolve } from "node:path";
import { type Loop, messageOf } from "@netrole/core/internal";
import { demand } from "@netrole/net/internal";
import {
  descriptorCalls,
  detachMount,
  effectiveUid,
  mountFilesystem,
  openFuseDevice,
  RightsMessage,
  setInheritable,
  socketPair,
} from "@netrole/sys/internal";
import { ERRNO, errnoOf } from "./errno.ts";
import { MountError } from "./mount_error.ts";
import { fusermount } from "./programs.ts";
import type { Settings } from "./settings.ts";

/** The flags of mount(2) that `settings` ask for, each with fusermount3's word for it. */
function mountFlags(settings: Settings): [word: string, flag: number][] {
  const all: [boolean, string, number][] = [
    [settings.readOnly, "ro", 1],
    [true, settings.suid ? "suid" : "nosuid", settings.suid ? 0 : 2],
    [true, settings.dev ? "dev" : "nodev", settings.dev ? 0 : 4],
    [!settings.exec, "noexec", 8],
    [settings.sync, "sync", 16],
    [settings.dirsync, "dirsync", 128],
    [!settings.atime, "noatime", 1024],
  ];
  return all.filter(([wanted]) => wanted).map(([, word, flag]) => [word, flag]);
}

function kernelOptions({ allowOther, allowRoot, defaultPermissions, maxRead }: Settings): string[] {
  return [
    `max_read=${maxRead}`,
    ...(allowOther || allowRoot ? ["allow_other"] : []),
    ...(defaultPermissions ? ["default_permissions"] : []),
  ];
}

async function attachAsRoot(settings: Settings): Promise<number> {
  const { mountpoint, owner, fsname, subtype, blkdev } = settings;
  let fd: number | undefined;
  try {
    fd = openFuseDevice();
    const identity = [
      `fd=${fd}`,
      "rootmode=40000",
      `user_id=${owner.uid}`,
      `group_id=${owner.gid}`,
    ];
    const data = [...identity, ...kernelOptions(settings)].join(",");
    const flags = mountFlags(settings).reduce((all, [, flag]) => all | flag, 0);
    const type = `${blkdev ? "fuseblk" : "fuse"}.${subtype}`;
    await mountFilesystem(fsname, mountpoint, type, flags, data);
    return fd;
  } catch (cause) {
    if (fd !== undefined) descriptorCalls().close(fd);
    const [code, hint] = fd === undefined
      ? ["no_fuse", " Run modprobe fuse, or give the container --device /dev/fuse."] as const
      : errnoOf(cause) === ERRNO.EPERM || errnoOf(cause) === ERRNO.EACCES
      ? ["permission_denied", " In a container, root needs CAP_SYS_ADMIN for this."] as const
      : ["mount_failed", ""] as const;
    throw new MountError(code, `Cannot mount ${mountpoint}. ${messageOf(cause)}.${hint}`, {
      cause,
    });
  }
}

/** fusermount3 is set-user-ID root. It mounts, and sends /dev/fuse back over the socket it is given. */
async function attachAsUser(loop: Loop, settings: Settings): Promise<number> {
  const { mountpoint, fsname, subtype, blkdev } = settings;
  const options = [
    ...mountFlags(settings).map(([word]) => word),
    ...kernelOptions(settings),
    ...(blkdev ? ["blkdev"] : []),
    `fsname=${fsname.replace(/[\\,]/g, "\\$&")}`,
    `subtype=${subtype}`,
  ];
  const { close } = descriptorCalls();
  const [ours, theirs] = socketPair();
  try {
    setInheritable(theirs, true);
    const args = ["-o", options.join(","), "--", mountpoint];
    const running = fusermount(loop, args, { _FUSE_COMMFD: String(theirs) });
    close(theirs);
    const complaint = await running.catch((cause) => {
      const message = `Cannot mount ${mountpoint}. ${messageOf(cause)} Anyone but root needs ` +
        "fusermount3, from the package fuse3.";
      throw new MountError("no_fuse", message, { cause });
    });
    const received: number[] = [];
    if (!complaint) new RightsMessage().receive(ours, new Uint8Array(1), received);
    if (received.length > 0) return received[0];
    const denied = /permi|access|allowed/i.test(complaint ?? "");
    const hint = denied && complaint!.includes("/dev/fuse")
      ? ". Have root run chmod 666 /dev/fuse, as udev would."
      : "";
    const message = `Cannot mount ${mountpoint}. ` +
      `${complaint ?? "fusermount3 sent no descriptor."}${hint}`;
    throw new MountError(denied ? "permission_denied" : "mount_failed", message);
  } finally {
    close(ours);
  }
}

/** Mounts, and returns the descriptor on which the kernel's requests come. */
export function attach(loop: Loop, settings: Settings): Promise<number> {
  return settings.owner.uid === 0 ? attachAsRoot(settings) : attachAsUser(loop, settings);
}

/** Takes whatever is mounted at `mountpoint` out of the tree, as far as this process may. */
export async function detach(loop: Loop, mountpoint: string): Promise<void> {
  if (effectiveUid() === 0) await detachMount(mountpoint);
  else await fusermount(loop, ["-u", "-z", "--", mountpoint]).catch(() => {});
}

/** The real path of a directory to mount on, cleared of any mount whose server has died. */
export async function prepareMountpoint(loop: Loop, given: string): Promise<string> {
  const path = resolve(given);
  // FFI goes round Deno's sandbox, and a mount changes what is at the path.
  demand({ name: "read", path }, path);
  demand({ name: "write", path }, path);
  const isDead = (error: unknown): boolean =>
    errnoOf(error) === ERRNO.ENOTCONN || /os error 107|not connected/i.test(messageOf(error));
  // Unlike a stat, this is never answered from the kernel's cache.
  if (await readdir(path).then(() => false, isDead)) await detach(loop, path);
  try {
    if ((await stat(path)).isDirectory()) return await realpath(path);
  } catch (cause) {
    const why = errnoOf(cause) === ERRNO.ENOENT
      ? "there is no such directory. Make it first."
      : messageOf(cause);
    throw new MountError("bad_mountpoint", `Cannot mount ${path}: ${why}`, { cause });
  }
  throw new MountError("bad_mountpoint", `Cannot mount ${path}: it is not a directory.`);
}
