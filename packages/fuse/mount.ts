import { fileURLToPath } from "node:url";
import { type CloseReason, type DrainOptions, Sul, UsageError, type Wsi } from "@netrole/core";
import { abortable, checkOptions, DRAIN_RULES, Loop, onAbort } from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import { adoptFuseDevice, demandFuse, UNMOUNTED } from "@netrole/net/internal";
import { deviceOf, effectiveGid, effectiveUid, setReadahead } from "@netrole/sys/internal";
import { attach, detach, prepareMountpoint } from "./attach.ts";
import type { Filesystem } from "./filesystem.ts";
import { MountError } from "./mount_error.ts";
import { invalidate } from "./notices.ts";
import { FUSE, prepare, type Served } from "./role.ts";
import { checkMountOptions, createSettings, type MountOptions } from "./settings.ts";
import { startWatchdog, type Watchdog } from "./watchdog.ts";

/** How far the kernel reads ahead on any mount, until root says otherwise. */
const KERNEL_READAHEAD = 128 * 1024;

/** A mounted filesystem. Disposing it unmounts it. */
export interface Mount extends AsyncDisposable {
  /** Where it is mounted, as an absolute path with no links. */
  readonly mountpoint: string;
  /**
   * Resolves once the mount is gone and the filesystem has been told, whoever ended it. The code is
   * `unmounted`, or `aborted` after `umount -f` or an abort through /sys. It never rejects.
   */
  readonly closed: Promise<CloseReason>;
  /** Has the kernel drop what it has cached of `path` and all beneath, after a change elsewhere. */
  invalidate(path: string): void;
  /**
   * Unmounts at once, even if it is in use. Operations under way and files that are open for writing
   * get until `timeout` to finish; after that, whoever still uses it gets `ENOTCONN`.
   */
  close(options?: DrainOptions): Promise<void>;
  /** Lets it keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while it is mounted, which unmounts it. */
  unref(): void;
}

/**
 * Mounts `filesystem` on a directory, and resolves once it is being served. It needs Deno on Linux.
 * A synchronous call into the mount from the thread that serves it never returns.
 *
 * ```ts no-run
 * import { memoryFilesystem, mount } from "@netrole/fuse";
 *
 * await using mounted = await mount("/mnt/scratch", memoryFilesystem());
 * await mounted.closed;
 * ```
 */
export async function mount<Handle>(
  mountpoint: string | URL,
  filesystem: Filesystem<Handle>,
  options: MountOptions = {},
): Promise<Mount> {
  checkMountOptions("mount", options);
  const given = mountpoint instanceof URL ? fileURLToPath(mountpoint) : mountpoint;
  if (typeof given !== "string" || !given || typeof filesystem !== "object" || !filesystem) {
    throw new UsageError("invalid_argument", "mount: expected a path and then a filesystem.");
  }
  const loop = Loop.of(options.context ?? defaultContext());
  demandFuse(loop);
  options.signal?.throwIfAborted();
  const path = await prepareMountpoint(loop, given);
  const settings = createSettings(path, { uid: effectiveUid(), gid: effectiveGid() }, options);
  // The watchdog comes first, so that there is no moment at which a death leaves the mount behind.
  const watchdog = await startWatchdog(loop, path);
  const fd = await attach(loop, settings).catch(async (error) => {
    await watchdog.dismiss(false);
    throw error;
  });
  const served = prepare(filesystem as Filesystem, settings);
  const mounted = new KernelMount(loop, adoptFuseDevice(loop, fd, FUSE, served), watchdog);
  try {
    const ended = served.finished.promise.then(({ message }) => {
      throw new MountError("mount_failed", `Cannot mount ${path}. ${message}`);
    });
    await abortable(Promise.race([served.session.started.promise, ended]), options.signal);
    loop.signal.throwIfAborted();
  } catch (error) {
    await mounted.close({ timeout: 0 });
    throw error;
  }
  // The kernel lowers the limit as it takes the answer to INIT, so that has to be out first.
  const device = await mounted.device;
  await loop.nextTurn();
  const { maxReadahead } = settings;
  const raised = maxReadahead <= KERNEL_READAHEAD || (device && setReadahead(device, maxReadahead));
  if (!raised && options.maxReadahead) {
    loop.log.warn(`"maxReadahead" stays at ${KERNEL_READAHEAD}: more takes root and /sys.`);
  }
  return mounted;
}

class KernelMount implements Mount {
  readonly mountpoint: string;
  readonly closed: Promise<CloseReason>;
  /** What tells this mount from another at the same path. */
  readonly device: Promise<string | undefined>;
  readonly #loop: Loop;
  readonly #wsi: Wsi<Served>;
  #detached: Promise<void> | undefined;

  constructor(loop: Loop, wsi: Wsi<Served>, watchdog: Watchdog) {
    this.#loop = loop;
    this.#wsi = wsi;
    this.mountpoint = wsi.data.session.settings.mountpoint;
    this.device = deviceOf(this.mountpoint).then((device) => {
      if (device) watchdog.watch(device);
      return device;
    });
    loop.resources.add(this);
    this.closed = wsi.data.finished.promise.then(async (reason) => {
      // After a plain unmount the device's number is free, and may be another mount's by now.
      if (reason.code !== "unmounted") await this.#detach();
      await this.#detached;
      // If this process has given up root since it mounted, only the watchdog can unmount.
      const present = await deviceOf(this.mountpoint);
      await watchdog.dismiss(present === undefined || present === await this.device);
      loop.resources.delete(this);
      return reason;
    });
  }

  invalidate(path: string): void {
    invalidate(this.#wsi.data.session, path);
  }

  async close(options: DrainOptions = {}): Promise<void> {
    checkOptions("close", options, DRAIN_RULES);
    const wsi = this.#wsi;
    const { session } = wsi.data;
    if (wsi.state !== "closed") {
      wsi.ref();
      const cut = (): void => {
        session.end();
        wsi.abort(UNMOUNTED);
      };
      const cutIfIdle = (): void => void (session.idle && session.files.writers === 0 && cut());
      // Detaching can wait for the filesystem, so the deadline covers it too.
      const deadline = new Sul(this.#loop.scheduler, cut);
      const detached = this.#detach();
      deadline.schedule((options.timeout ?? 10_000) * 1000);
      const forget = onAbort(options.signal, cut);
      await detached;
      if (!session.ended) {
        session.onIdle = cutIfIdle;
        cutIfIdle();
      }
      await wsi.data.finished.promise;
      deadline.cancel();
      forget();
    }
    await this.closed;
  }

  ref(): void {
    this.#wsi.ref();
  }

  unref(): void {
    this.#wsi.unref();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #detach(): Promise<void> {
    return this.#detached ??= Promise.all([this.device, deviceOf(this.mountpoint)])
      .then(([ours, present]) =>
        ours === present ? detach(this.#loop, this.mountpoint) : undefined
      );
  }
}
