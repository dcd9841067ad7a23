import { isThenable } from "@netrole/core/internal";
import type { DirectoryEntry, Listing } from "./filesystem.ts";
import { FileType } from "./flags.ts";
import { encodeName } from "./names.ts";

/** The longest name that every kernel takes. */
const MAX_NAME = 1024;

/** An entry with the bytes of its name. */
export interface Listed extends DirectoryEntry {
  readonly bytes: Uint8Array;
}

/** The size of a `fuse_dirent`, which is padded to 8 bytes. */
export function direntSize({ bytes }: Listed): number {
  return (24 + bytes.length + 7) & ~7;
}

/**
 * Serves the kernel's reads at an offset from a listing that only goes forward. It keeps the last
 * batch, as the kernel asks again for whatever did not fit the caller's buffer.
 */
export class DirectoryCursor {
  /** The offset of the first entry that it still has. */
  start = 0;
  /** The mount's count of changes when the listing began. */
  readonly changes: number;
  readonly #source: Iterator<string | DirectoryEntry> | AsyncIterator<string | DirectoryEntry>;
  readonly #window: Listed[] = [".", ".."].map((name) => {
    return { name, type: FileType.DIRECTORY, bytes: encodeName(name) };
  });
  #done = false;
  #failure: { error: unknown } | undefined;

  constructor(listing: Listing, changes: number) {
    this.changes = changes;
    this.#source = Symbol.asyncIterator in listing
      ? listing[Symbol.asyncIterator]()
      : listing[Symbol.iterator]();
  }

  /** The entries from `offset` on that fit `room`, where each takes `extra` bytes more. */
  async read(offset: number, room: number, extra: number): Promise<Listed[]> {
    // A generator that has thrown says that it is done, which would pass for the whole directory.
    if (this.#failure) throw this.#failure.error;
    const window = this.#window;
    this.start += window.splice(0, offset - this.start).length;
    let count = 0;
    try {
      while (count < window.length || !this.#done) {
        if (count < window.length) {
          if ((room -= extra + direntSize(window[count])) < 0) break;
          count++;
          continue;
        }
        const next = this.#source.next();
        const { done, value } = isThenable(next) ? await next : next;
        if (done) this.#done = true;
        else this.#add(typeof value === "string" ? { name: value } : value, offset);
      }
    } catch (error) {
      this.#failure = { error };
      throw error;
    }
    return window.slice(0, count);
  }

  async close(): Promise<void> {
    if (!this.#done) await this.#source.return?.();
    this.#done = true;
  }

  #add({ name, type, attributes }: DirectoryEntry, offset: number): void {
    if (name === "." || name === "..") return;
    const bytes = encodeName(name);
    if (!/^[^/\0]+$/.test(name) || bytes.length > MAX_NAME) {
      const shown = JSON.stringify(name.slice(0, 80));
      throw new TypeError(
        `${shown} is no name: it needs 1 to ${MAX_NAME} bytes, with no / or NUL.`,
      );
    }
    if (this.start < offset) this.start++;
    else this.#window.push({ name, type, attributes, bytes });
  }
}
