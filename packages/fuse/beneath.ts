import {
  At,
  atCalls,
  CLOEXEC,
  descriptorCalls,
  errno,
  openDirectoryBeneath,
  readEntries,
  statAt,
} from "@netrole/sys/internal";
import { FilesystemError } from "./errno.ts";
import type { Attributes, DirectoryEntry } from "./filesystem.ts";
import { decodeName, encodeName, splitPath } from "./names.ts";

const statx = new DataView(new ArrayBuffer(256));

/** The name that, with `At.EMPTY_PATH`, means the descriptor itself. */
export const ITSELF: Uint8Array = new Uint8Array(1);

/** A system call's result. It throws the errno if that is negative. */
export function checked(result: number): number {
  if (result < 0) throw new FilesystemError(errno());
  return result;
}

const SLAB_SIZE = 16 * 1024;
let slab = new Uint8Array(SLAB_SIZE), slabUsed = 0;

/** `name` as the system takes it. Those in ASCII share memory, which spares a buffer for each. */
export function cName(name: string): Uint8Array {
  if (name.length < SLAB_SIZE) {
    if (slabUsed + name.length >= SLAB_SIZE) [slab, slabUsed] = [new Uint8Array(SLAB_SIZE), 0];
    let i = 0;
    for (let code; (code = name.charCodeAt(i)) > 0 && code < 0x80; i++) slab[slabUsed + i] = code;
    slab[slabUsed + i] = 0;
    if (i === name.length) return slab.subarray(slabUsed, slabUsed += i + 1);
  }
  if (name.includes("\0")) throw new FilesystemError("EINVAL", "A name cannot contain a NUL.");
  return encodeName(`${name}\0`);
}

/** A path to the very file that `fd` is open on, for the calls that take no such descriptor. */
export function pathOf(fd: number): Uint8Array {
  return cName(`/proc/self/fd/${fd}`);
}

/** Runs `work` on `fd`, and closes that. */
export function closing<Value>(fd: number, work: (fd: number) => Value): Value {
  try {
    return work(fd);
  } finally {
    descriptorCalls().close(fd);
  }
}

/** Opens one name in a directory, never through a link. */
export function openAt(directory: number, name: Uint8Array, flags: number, mode = 0): number {
  return checked(atCalls().openat(directory, name, flags | At.O_NOFOLLOW | CLOEXEC, mode));
}

function timeAt(at: number): bigint {
  return statx.getBigInt64(at, true) * 1_000_000_000n + BigInt(statx.getUint32(at + 8, true));
}

/**
 * A folder, and the only way to what is in it: from its descriptor, name by name, with none followed
 * as a link. No change made meanwhile can turn that walk aside.
 */
export class Beneath {
  readonly #path: string;
  #root: number | undefined;
  #device: bigint | undefined;

  constructor(path: string) {
    this.#path = path;
    this.stat(this.#open(), ITSELF);
  }

  /** Lets go of the folder until it is next used. */
  close(): void {
    if (this.#root !== undefined) descriptorCalls().close(this.#root);
    this.#root = undefined;
  }

  /** Runs `work` on the directory that holds `path`, and its last name. */
  at<Value>(path: string, work: (directory: number, name: Uint8Array) => Value): Value {
    const names = splitPath(path), last = cName(names.pop() ?? ".");
    const { close } = descriptorCalls();
    const root = this.#open();
    // The kernel makes a longer walk in one call. If it cannot, the steps find the way or the errno.
    const reached = names.length > 1 ? openDirectoryBeneath(root, cName(names.join("/"))) : -1;
    if (reached >= 0) return closing(reached, (directory) => work(directory, last));
    let directory = root;
    try {
      for (const name of names) {
        const next = openAt(directory, cName(name), At.O_PATH | At.O_DIRECTORY);
        if (directory !== root) close(directory);
        directory = next;
      }
      return work(directory, last);
    } finally {
      if (directory !== root) close(directory);
    }
  }

  /** Runs `work` on a descriptor that names what is at `path`, a link included, and opens nothing. */
  pin<Value>(path: string, work: (fd: number) => Value): Value {
    return closing(this.at(path, (directory, name) => openAt(directory, name, At.O_PATH)), work);
  }

  stat(directory: number, name: Uint8Array): Attributes {
    const flags = At.SYMLINK_NOFOLLOW | At.EMPTY_PATH;
    checked(statAt(directory, name, flags, statx));
    const major = statx.getUint32(128, true), minor = statx.getUint32(132, true);
    const device = statx.getBigUint64(136, true), ino = statx.getBigUint64(32, true);
    // Filesystems mounted inside the folder have numbers of their own, which must not be confused.
    const foreign = device ^ (this.#device ??= device);
    return {
      ino: foreign ? BigInt.asUintN(64, ino ^ foreign << 16n ^ foreign << 40n) : ino,
      mode: statx.getUint16(28, true),
      nlink: statx.getUint32(16, true),
      uid: statx.getUint32(20, true),
      gid: statx.getUint32(24, true),
      rdev: ((minor & 0xff) | major << 8 | (minor & ~0xff) << 12) >>> 0,
      size: Number(statx.getBigUint64(40, true)),
      blocks: Number(statx.getBigUint64(48, true)),
      atimeNs: timeAt(64),
      ctimeNs: timeAt(96),
      mtimeNs: timeAt(112),
    };
  }

  /** The entries of a directory, which is open from the first of them until the last. */
  *list(path: string): Generator<DirectoryEntry> {
    const fd = this.at(path, (directory, name) => openAt(directory, name, At.O_DIRECTORY));
    const batch = new Uint8Array(32 * 1024);
    try {
      for (let size; (size = checked(readEntries(fd, batch))) > 0;) {
        // A linux_dirent64 has its length at 16, its type at 18 and its name at 19.
        for (let at = 0; at < size; at += batch[at + 16] | batch[at + 17] << 8) {
          const bytes = batch.subarray(at + 19, batch.indexOf(0, at + 19) + 1);
          const name = decodeName(bytes.subarray(0, -1));
          if (name === "." || name === "..") continue;
          yield { name, type: batch[at + 18] << 12, attributes: this.#statIfAble(fd, bytes) };
        }
      }
    } finally {
      descriptorCalls().close(fd);
    }
  }

  #statIfAble(directory: number, name: Uint8Array): Attributes | undefined {
    try {
      return this.stat(directory, name);
    } catch {
      // It has just gone, or the directory may be read but not searched.
    }
  }

  #open(): number {
    return this.#root ??= openAt(At.FDCWD, cName(this.#path), At.O_PATH | At.O_DIRECTORY);
  }
}
