import { closeSync, constants, fstatSync, lstatSync, openSync, read, readSync } from "node:fs";
import { existsSync, realpathSync, type Stats, statSync } from "node:fs";
import { join, relative, resolve, sep } from "node:path";
import type { Context } from "@netrole/core";
import { RecencyMap, STEADY_BUFFERS } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import type { ByteRange, Validators } from "@netrole/http/internal";

/** One version of a regular file that is inside the root. */
export interface StoredFile extends Validators {
  /** Its path as it was asked for, and with every link followed. */
  readonly path: string;
  readonly real: string;
  readonly stats: Stats;
  /** Its content, if that is small enough to keep. */
  readonly bytes: Uint8Array | undefined;
  /** Its compressed content, by coding. */
  readonly packed: Map<string, Uint8Array | Promise<Uint8Array>>;
  /** Its response's fields, by coding. */
  readonly heads: Map<string, readonly Field[]>;
  /** The bytes that it counts for in the cache. */
  cost: number;
  /** When its links were last followed. */
  resolved: number;
  /** Whether it was looked at on disk in this turn of the loop. */
  fresh: boolean;
}

/** Why there is no file. */
export type Absence = "missing" | "forbidden" | "folder";

/** What an entry costs beside its content, roughly. */
const OVERHEAD = 2048;
/** Timestamps are coarse, so a file this young (ms) could change again with no trace. */
const SETTLING = 50;
/** Milliseconds between checks that a cached file's folders still lie inside the root. */
const RESOLVE_INTERVAL = 1000;
const CHUNK = 256 * 1024;
/** Should the name have become a FIFO or a link since it was checked, neither is waited on. */
const OPEN = constants.O_RDONLY | (constants.O_NONBLOCK ?? 0) | (constants.O_NOFOLLOW ?? 0);

/** The files below one folder, with the small ones that are in use kept in memory. */
export class FileStore {
  readonly #root: string;
  readonly #guarded: readonly string[];
  readonly #capacity: number;
  readonly #maxFileSize: number;
  readonly #cache = new RecencyMap<string, StoredFile>();
  #used = 0;

  constructor(
    root: string,
    capacity: number,
    maxFileSize: number,
    guarded: readonly string[] = [],
  ) {
    this.#root = root;
    this.#guarded = guarded.map((folder) => resolve(root, folder));
    this.#capacity = capacity;
    this.#maxFileSize = Math.min(maxFileSize, capacity / 4);
  }

  /**
   * The file at `name`, which has no dot segment. A cached one is compared with the disk first, once
   * for all the requests that `context` reads in one turn.
   */
  find(name: string, context: Context | undefined): StoredFile | Absence {
    const cached = this.#cache.get(name);
    if (cached?.fresh) return cached;
    this.#used -= this.#cache.take(name)?.cost ?? 0;
    try {
      const path = cached?.path ?? join(this.#root, name);
      const stats = statSync(path, { throwIfNoEntry: false });
      if (!stats) return "missing";
      const now = Date.now();
      const file = cached && this.#stillGood(cached, stats, now) ? cached : this.#load(path, now);
      if (typeof file === "string" || Math.abs(now - file.stats.ctimeMs) < SETTLING) return file;
      this.#cache.set(name, file);
      this.#grow(file.cost);
      if (context) {
        file.fresh = true;
        context.defer(() => file.fresh = false);
      }
      return file;
    } catch (error) {
      const { code = "" } = error as { code?: string };
      if (/^(?:EACCES|EPERM)$/.test(code)) return "forbidden";
      if (/^(?:ENOENT|ENOTDIR|ELOOP|ENAMETOOLONG|EINVAL)$/.test(code)) return "missing";
      throw error;
    }
  }

  /** Counts more memory that the file at `name` has come to hold. */
  charge(name: string, file: StoredFile, bytes: number): void {
    file.cost += bytes;
    if (this.#cache.get(name) === file) this.#grow(bytes);
  }

  #grow(bytes: number): void {
    this.#used += bytes;
    while (this.#used > this.#capacity) this.#used -= this.#cache.takeOldest()!.cost;
  }

  #stillGood(file: StoredFile, stats: Stats, now: number): boolean {
    if (!isSame(file.stats, stats)) return false;
    if (Math.abs(now - file.resolved) < RESOLVE_INTERVAL) return true;
    file.resolved = now;
    return this.#resolve(file.path) === file.real;
  }

  /** Where a path really leads, if that is inside the root. The root may be a link that moves. */
  #resolve(path: string): string | undefined {
    const real = realpathSync.native(path);
    const root = realpathSync.native(this.#root);
    if (!isWithin(real, root)) return undefined;
    const named = join(root, relative(this.#root, path));
    const trespasses = real !== named && this.#guarded.some((given) => {
      const folder = existsSync(given) && realpathSync.native(given);
      return folder && isWithin(real, folder) && !isWithin(named, folder);
    });
    return trespasses ? undefined : real;
  }

  #load(path: string, now: number): StoredFile | Absence {
    const real = this.#resolve(path);
    if (real === undefined) return "missing";
    const kind = lstatSync(real);
    if (!kind.isFile()) return kind.isDirectory() ? "folder" : "missing";
    const fd = openSync(real, OPEN);
    try {
      const stats = fstatSync(fd);
      // A folder on the way could have been swapped for a link just before the file was opened.
      if (!stats.isFile() || realpathSync.native(real) !== real) return "missing";
      const named = lstatSync(real);
      if (named.ino !== stats.ino || named.dev !== stats.dev) return "missing";
      const bytes = stats.size <= this.#maxFileSize ? readAll(fd, stats.size) : undefined;
      return {
        path,
        real,
        stats,
        bytes,
        etag: `"${stats.size.toString(36)}-${Math.round(stats.mtimeMs * 1000).toString(36)}"`,
        modified: Math.floor(stats.mtimeMs / 1000) * 1000,
        packed: new Map(),
        heads: new Map(),
        cost: OVERHEAD + 4 * path.length + (bytes?.length ?? 0),
        resolved: now,
        fresh: false,
      };
    } finally {
      closeSync(fd);
    }
  }
}

function isWithin(path: string, folder: string): boolean {
  return (path + sep).startsWith(join(folder, sep));
}

function isSame(a: Stats, b: Stats): boolean {
  return a.ino === b.ino && a.dev === b.dev && a.size === b.size && a.mtimeMs === b.mtimeMs &&
    a.ctimeMs === b.ctimeMs;
}

function readAll(fd: number, size: number): Uint8Array {
  const bytes = new Uint8Array(size);
  let at = 0;
  for (let got = 1; got > 0 && at < size; at += got) got = readSync(fd, bytes, at, size - at, at);
  STEADY_BUFFERS.add(bytes.buffer);
  return bytes.subarray(0, at);
}

/** Ranges of a file, and bytes to put between them, as a stream. Unread, it holds nothing open. */
export function streamFile(
  file: StoredFile,
  pieces: readonly (ByteRange | Uint8Array)[],
): ReadableStream<Uint8Array> {
  const chunks = readPieces(file, pieces);
  let cancelled = false;
  return new ReadableStream({
    async pull(controller): Promise<void> {
      const { done, value } = await chunks.next();
      if (cancelled) return;
      if (done) controller.close();
      else controller.enqueue(value);
    },
    async cancel(): Promise<void> {
      cancelled = true;
      await chunks.return(undefined);
    },
  }, { highWaterMark: 0 });
}

async function* readPieces(
  file: StoredFile,
  pieces: readonly (ByteRange | Uint8Array)[],
): AsyncGenerator<Uint8Array, undefined> {
  const fd = file.bytes ? undefined : openSync(file.real, OPEN);
  try {
    const opened = fd === undefined ? file.stats : fstatSync(fd);
    if (opened.ino !== file.stats.ino || opened.dev !== file.stats.dev) {
      throw new Error(`${file.path} was replaced before it could be sent.`);
    }
    for (const piece of pieces) {
      if (piece instanceof Uint8Array) yield piece;
      else if (fd === undefined) yield file.bytes!.slice(piece.start, piece.end);
      else {
        for (let at = piece.start; at < piece.end;) {
          const chunk = await readAt(fd, at, Math.min(CHUNK, piece.end - at));
          if (chunk.length === 0) throw new Error(`${file.path} shrank while it was being sent.`);
          at += chunk.length;
          yield chunk;
        }
      }
    }
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

function readAt(fd: number, position: number, size: number): Promise<Uint8Array> {
  const bytes = new Uint8Array(size);
  return new Promise((resolve, reject) => {
    read(fd, bytes, 0, size, position, (error, got) => {
      if (error) reject(error);
      else resolve(bytes.subarray(0, got));
    });
  });
}
