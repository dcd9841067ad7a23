import { closeSync, lstatSync, openSync, readdirSync, readSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { NetroleError } from "@netrole/core";
import { checkOptions, is, messageOf, type Rules } from "@netrole/core/internal";
import { Draft } from "./draft.ts";
import { CHUNK, WRITE_RULES, type WriteOptions, Writer } from "./writer.ts";

/** What a run has done. */
export interface IndexReport {
  /** Text files that were new or had changed. */
  indexed: number;
  /** Text files that were not read again. */
  unchanged: number;
  /** Files that the index had, and that are gone, excluded or unreadable. */
  removed: number;
  /** Files that were skipped as binary. */
  binary: number;
  /** Symbolic links, pipes, sockets and devices, which are never opened. */
  special: number;
  /** Files and folders that could not be read. */
  unreadable: number;
  /** Bytes read. */
  bytes: number;
}

/** How a folder is indexed. Paths are relative to it, with `/` between their parts. */
export interface DirectoryOptions extends WriteOptions {
  /** Leaves out each file or folder for which it returns true. @default none */
  exclude?(path: string): boolean;
  /** Is called about every 20 ms, with the figures so far. */
  onProgress?(report: IndexReport, path: string): void;
  /** Is told of each file or folder that cannot be read. The run goes on without it. */
  onUnreadable?(path: string, reason: string): void;
  /** Stops the run, and leaves the last index as it was. */
  signal?: AbortSignal;
}

const RULES: Rules<DirectoryOptions> = {
  ...WRITE_RULES,
  exclude: is.function,
  onProgress: is.function,
  onUnreadable: is.function,
  signal: is.object,
};
const TURN = 20;

/** Brings the index at `file` up to date with `directory`, reading only what has changed. */
export async function indexDirectory(
  directory: string,
  file: string,
  options: DirectoryOptions = {},
): Promise<IndexReport> {
  checkOptions("indexDirectory", options, RULES);
  const root = realpathSync(directory);
  // A folder that cannot be listed fails the run. It must not pass for one that has been emptied.
  const pending = readdirSync(root).sort().reverse();
  const report: IndexReport = {
    indexed: 0,
    unchanged: 0,
    removed: 0,
    binary: 0,
    special: 0,
    unreadable: 0,
    bytes: 0,
  };
  const buffer = new Uint8Array(CHUNK);
  const draft = new Draft(file, options.rebuild ?? false);
  const writer = new Writer(draft);
  let due = 0;

  async function giveWay(path: string): Promise<void> {
    options.onProgress?.({ ...report }, path);
    await setImmediate();
    options.signal?.throwIfAborted();
    due = performance.now() + TURN;
  }

  async function read(path: string, stamp: string): Promise<void> {
    const descriptor = openSync(join(root, path), "r");
    try {
      const sink = writer.file(path, {}, stamp);
      for (let size; !sink.binary && (size = readSync(descriptor, buffer, 0, CHUNK, null)) > 0;) {
        sink.write(buffer.subarray(0, size));
        report.bytes += size;
        if (performance.now() > due) await giveWay(path);
      }
      report[sink.end() ? "indexed" : "binary"]++;
    } finally {
      closeSync(descriptor);
    }
  }

  try {
    const own = realpathSync(draft.paths[2]).replace(/\.lock$/, "");
    const ours = [own, `${own}.partial`, `${own}.lock`];
    const known = draft.read("SELECT path, stamp, binary FROM files WHERE stamp NOT NULL").all();
    const unseen = new Map(known.map((row) => [row.path as string, row]));
    for (let path; (path = pending.pop()) !== undefined;) {
      if (performance.now() > due) await giveWay(path);
      const full = join(root, path);
      if (ours.includes(full) || options.exclude?.(path)) continue;
      try {
        const stats = lstatSync(full);
        if (stats.isDirectory()) {
          for (const name of readdirSync(full).sort().reverse()) pending.push(`${path}/${name}`);
        } else if (stats.isFile()) {
          // The change time gives away an edit whose size and modification time were kept.
          const stamp = `${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}`;
          const before = unseen.get(path);
          if (before?.stamp === stamp) report[before.binary ? "binary" : "unchanged"]++;
          else await read(path, stamp);
          unseen.delete(path);
        } else report.special++;
      } catch (error) {
        const fromSystem = typeof (error as { errno?: unknown })?.errno === "number";
        if (!fromSystem || error instanceof NetroleError) throw error;
        writer.remove(path);
        report.unreadable++;
        const misnamed = path.includes("\ufffd") && (error as { code?: string }).code === "ENOENT";
        const reason = misnamed ? "Its name is not UTF-8. Rename it." : messageOf(error);
        options.onUnreadable?.(path, reason);
      }
    }
    for (const [path, { binary }] of unseen) {
      writer.remove(path);
      if (!binary) report.removed++;
      if (performance.now() > due) await giveWay(path);
    }
    options.signal?.throwIfAborted();
    writer.commit();
    return report;
  } finally {
    writer.close();
  }
}
