import { open } from "node:fs/promises";
import { FilesystemError } from "./errno.ts";
import type { Awaitable } from "./filesystem.ts";
import { SparseBytes } from "./sparse_bytes.ts";

/** Storage of a fixed size. No read or write that it is given goes past that. */
export interface Device {
  /** Its length in bytes. */
  readonly size: number;
  /** `size` bytes from `offset`. */
  read(offset: number, size: number): Awaitable<Uint8Array>;
  /** Takes all of `data`. Without this, the device is read-only. */
  write?(offset: number, data: Uint8Array): Awaitable<void>;
  /** Makes what was written last. */
  flush?(): Awaitable<void>;
  /** The device has been removed. */
  close?(): Awaitable<void>;
}

/** Opens a device. For `add 0 /ram/64M`, `config` is `64M`. */
export type DeviceHandler = (config: string) => Awaitable<Device>;

const DEFAULT_RAM = 2 ** 30;

function parseSize(text: string): number {
  const [, digits, unit = ""] = /^(\d+)(?:([KMGT])(?:i?B)?)?$/i.exec(text) ?? [];
  const size = Number(digits) * 1024 ** (unit ? "KMGT".indexOf(unit.toUpperCase()) + 1 : 0);
  if (size > 0 && Number.isSafeInteger(size)) return size;
  const message = `${JSON.stringify(text)} is not a size. Write one like 4096, 512K, 64M or 1G.`;
  throw new FilesystemError("EINVAL", message);
}

/** `/ram/SIZE`: zeros in memory, of which only the written parts take any. No size, or `@`, is 1 GiB. */
function ram(config: string): Device {
  const bytes = new SparseBytes();
  bytes.resize(config === "" || config === "@" ? DEFAULT_RAM : parseSize(config));
  return {
    size: bytes.size,
    read: (offset, size) => bytes.read(offset, size),
    write: (offset, data) => bytes.write(offset, data),
  };
}

/** `/file/PATH`: the file at `/PATH`. With `,size=SIZE` after it, that is made or extended as needed. */
async function file(config: string): Promise<Device> {
  const [, name, wanted] = /^\/*(.*?)(?:,size=([^,]*))?$/s.exec(config)!;
  const path = `/${name}`, least = wanted === undefined ? undefined : parseSize(wanted);
  if (least) await (await open(path, "a", 0o600)).close();
  const handle = await open(path, "r+");
  let size: number;
  try {
    const stats = await handle.stat();
    size = least ?? stats.size;
    if (!stats.isFile()) throw new FilesystemError("EINVAL", `${path} is not a regular file.`);
    if (size === 0) {
      throw new FilesystemError("EINVAL", `${path} is empty. Add ,size=64M after it.`);
    }
    if (size > stats.size) await handle.truncate(size);
  } catch (error) {
    await handle.close();
    throw error;
  }
  return {
    size,
    async read(offset, length) {
      const bytes = new Uint8Array(length);
      for (let done = 0, count = 1; count > 0 && done < length; done += count) {
        count = (await handle.read(bytes, done, length - done, offset + done)).bytesRead;
      }
      return bytes;
    },
    async write(offset, data) {
      for (let done = 0; done < data.length;) {
        done += (await handle.write(data, done, data.length - done, offset + done)).bytesWritten;
      }
    },
    flush: () => handle.datasync(),
    close: () => handle.close(),
  };
}

/** The handlers that come with {@linkcode addDevices}. */
export const DEVICE_HANDLERS: Readonly<Record<"ram" | "file", DeviceHandler>> = { ram, file };
