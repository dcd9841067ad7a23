import type { Device, DeviceHandler } from "./device_handlers.ts";
import { FilesystemError } from "./errno.ts";
import type { Tree } from "./tree.ts";

/** A device's name has three digits. */
export const MAX_MINOR = 999;

interface Added {
  readonly subtype: string;
  readonly path: string;
  readonly device: Device;
}

/** The loaded handlers and their devices, kept in step with their nodes. Its calls must not overlap. */
export class DeviceTable {
  readonly tree: Tree;
  readonly handlers: ReadonlyMap<string, DeviceHandler>;
  readonly #loaded = new Set<string>();
  readonly #devices = new Map<number, Added>();

  constructor(tree: Tree, handlers: ReadonlyMap<string, DeviceHandler>) {
    this.tree = tree;
    this.handlers = handlers;
  }

  load(subtype: string): void {
    if (!this.handlers.has(subtype)) {
      const known = [...this.handlers.keys()].join(", ");
      throw new FilesystemError("ENOENT", `There is no handler "${subtype}". There are: ${known}.`);
    }
    if (this.#loaded.has(subtype)) {
      throw new FilesystemError("EEXIST", `"${subtype}" is loaded already.`);
    }
    this.tree.addDirectory(`/sys/modules/${subtype}`);
    this.#loaded.add(subtype);
  }

  unload(subtype: string): void {
    if (!this.#loaded.has(subtype)) {
      throw new FilesystemError("ENOENT", `"${subtype}" is not loaded.`);
    }
    const user = this.#devices.values().find((added) => added.subtype === subtype);
    if (user) {
      throw new FilesystemError("EBUSY", `${user.path} uses "${subtype}". Remove it first.`);
    }
    this.tree.remove(`/sys/modules/${subtype}`);
    this.#loaded.delete(subtype);
  }

  async add(minor: number, config: string): Promise<string> {
    if (!Number.isInteger(minor) || minor < 0 || minor > MAX_MINOR) {
      throw new FilesystemError(
        "ENODEV",
        `A minor number is from 0 to ${MAX_MINOR}, not ${minor}.`,
      );
    }
    const taken = this.#devices.get(minor);
    if (taken) throw new FilesystemError("EBUSY", `Minor ${minor} is ${taken.path} already.`);
    const [, subtype, rest = ""] = /^\/([^/]+)(?:\/(.*))?$/s.exec(config) ?? [];
    if (!subtype) throw new FilesystemError("EINVAL", `Expected /SUBTYPE/CONFIG, not "${config}".`);
    if (!this.#loaded.has(subtype)) {
      throw new FilesystemError(
        "ENXIO",
        `"${subtype}" is not loaded. Say "load ${subtype}" first.`,
      );
    }
    const path = `/dev/${subtype}${String(minor).padStart(3, "0")}`;
    const device = await this.handlers.get(subtype)!(rest);
    try {
      this.tree.addFile(path, {
        mode: device.write ? 0o660 : 0o440,
        size: device.size,
        read: (offset, size) => device.read(offset, size),
        write: device.write && ((offset, data) => device.write!(offset, data)),
        fsync: () => device.flush?.(),
      });
    } catch (error) {
      await device.close?.();
      throw error;
    }
    this.#devices.set(minor, { subtype, path, device });
    return path;
  }

  async remove(minor: number): Promise<void> {
    const added = this.#devices.get(minor);
    if (!added) throw new FilesystemError("ENODEV", `There is no device with minor ${minor}.`);
    this.tree.remove(added.path);
    this.#devices.delete(minor);
    try {
      await added.device.flush?.();
    } finally {
      await added.device.close?.();
    }
  }

  /** Removes every device that it can, and then throws the first failure. */
  async clear(): Promise<void> {
    const results = await Promise.allSettled(
      [...this.#devices.keys()].map((it) => this.remove(it)),
    );
    for (const result of results) if (result.status === "rejected") throw result.reason;
    for (const subtype of this.#loaded) this.unload(subtype);
  }
}
