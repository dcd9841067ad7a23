/**
 * Filesystems in TypeScript, mounted through the kernel's FUSE protocol with no libfuse.
 *
 * @module
 */

export * from "./contract.ts";
