/**
 * Filesystems in TypeScript, mounted through the kernel's FUSE protocol with no libfuse. Importing
 * it works anywhere, and so do its filesystems; `mount` needs Deno on Linux.
 *
 * ```ts no-run
 * import { memoryFilesystem, mount } from "@netrole/fuse";
 *
 * await using mounted = await mount("/mnt/scratch", memoryFilesystem());
 * await mounted.closed;
 * ```
 *
 * @module
 */

export * from "./contract.ts";
export { type Device, DEVICE_HANDLERS, type DeviceHandler } from "./device_handlers.ts";
export { addDevices, type DeviceOptions, type Devices } from "./devices.ts";
export { localFilesystem, type LocalFilesystemOptions } from "./local.ts";
export { memoryFilesystem, type MemoryFilesystemOptions } from "./memory.ts";
export { type Mount, mount } from "./mount.ts";
export { MountError } from "./mount_error.ts";
export { parseMountOptions } from "./option_text.ts";
export type { MountOptions } from "./settings.ts";
export { type Tree, treeFilesystem, type TreeOptions } from "./tree.ts";
export type { TreeFile, TreeNode } from "./tree_node.ts";
