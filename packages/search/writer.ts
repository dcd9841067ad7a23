import { Buffer } from "node:buffer";
import { UsageError } from "@netrole/core";
import { checkOptions, is, type Rules } from "@netrole/core/internal";
import { Blocks } from "./blocks.ts";
import { Decoder } from "./decoder.ts";
import { Draft } from "./draft.ts";
import { SearchError } from "./errors.ts";
import { fold } from "./fold.ts";
import { MAX_FILES, ROWS, storageError } from "./format.ts";

/** How an index is opened for writing. */
export interface WriteOptions {
  /** Starts from nothing, whatever the file holds and whatever its format version. @default false */
  rebuild?: boolean;
}

/** What is kept with a file. */
export interface FileOptions {
  /** Files with a higher priority rank first. @default 0 */
  priority?: number;
}

/** Takes one file's content, a buffer at a time. Several may be open at once. */
export interface FileSink {
  /** Whether the file has turned out to be binary, so that the rest need not be written. */
  readonly binary: boolean;
  /** Indexes the next piece, which may end anywhere. The buffer may be reused at once. */
  write(chunk: Uint8Array | string): void;
  /** Ends the file. It returns false if the file is binary, and so was skipped. */
  end(): boolean;
}

/** Changes to an index, which nobody sees until `commit`. Disposing it gives them up. */
export interface IndexWriter extends Disposable {
  /** Starts a file, in place of any with the same `path`. The path need not exist. */
  file(path: string, options?: FileOptions): FileSink;
  /**
   * Indexes a whole file. It resolves with false if the file is binary, and so was skipped. If
   * `content` fails, the path is left out of the index.
   */
  add(
    path: string,
    content: string | Uint8Array | AsyncIterable<Uint8Array | string>,
    options?: FileOptions,
  ): Promise<boolean>;
  /** Forgets a file, and says whether there was one. */
  remove(path: string): boolean;
  /** Replaces the index file with the new one in one step, and closes the writer. */
  commit(): void;
  /** Gives up all that has not been committed. */
  close(): void;
}

/** The most that is decoded at once. */
export const CHUNK = 65536;
export const WRITE_RULES: Rules<WriteOptions> = { rebuild: is.boolean };
const FILE_RULES: Rules<FileOptions> = { priority: is.between(-(2 ** 31), 2 ** 31 - 1) };

/** Starts to write the index at `file`, making it if there is none. Its work is synchronous. */
export function writeIndex(file: string, options: WriteOptions = {}): IndexWriter {
  checkOptions("writeIndex", options, WRITE_RULES);
  return new Writer(new Draft(file, options.rebuild ?? false));
}

export class Writer implements IndexWriter {
  readonly #draft: Draft;
  /** The sinks that have not ended, by path. */
  readonly #open = new Map<string, FileSink>();

  constructor(draft: Draft) {
    this.#draft = draft;
  }

  /** `stamp` is how a file on disk is later known to be unchanged. */
  file(path: string, options: FileOptions = {}, stamp: string | null = null): FileSink {
    checkOptions("file", options, FILE_RULES);
    this.remove(path);
    const id = this.#guard(() => {
      const id = this.#draft.write("INSERT INTO files (path, priority, stamp) VALUES (?, ?, ?)")
        .run(path, options.priority ?? 0, stamp).lastInsertRowid as number;
      if (id < MAX_FILES) return id;
      throw new SearchError("too_large", "The index has no file numbers left. Rebuild it.");
    });
    const decoder = new Decoder();
    let key = id * ROWS;
    const blocks = new Blocks((text, line) => {
      const rows = this.#store(key, line, text);
      if ((key += rows) < (id + 1) * ROWS) return rows;
      throw new SearchError("too_large", `${path} has ${ROWS} lines or more. Split or exclude it.`);
    });
    const take = (bytes: Uint8Array, last: boolean): void => {
      if (this.#open.get(path) !== sink) {
        throw new UsageError("invalid_state", `${path} has been ended, replaced or removed.`);
      }
      this.#guard(() => {
        const text = decoder.binary ? "" : decoder.decode(bytes, last);
        if (!decoder.binary) blocks.push(text, last);
        if (!last) return;
        if (decoder.binary) this.#forget(id);
        this.#draft.write("UPDATE files SET lines = ?, binary = ? WHERE id = ?")
          .run(decoder.binary ? 0 : blocks.lines, Number(decoder.binary), id);
        this.#open.delete(path);
      });
    };
    const sink: FileSink = {
      get binary() {
        return decoder.binary;
      },
      write(chunk) {
        const bytes = typeof chunk === "string" ? Buffer.from(chunk) : chunk;
        if (!(bytes instanceof Uint8Array)) {
          throw new UsageError("invalid_argument", "write: expected a string or a Uint8Array.");
        }
        for (let at = 0; at < bytes.length; at += CHUNK) {
          take(bytes.subarray(at, at + CHUNK), false);
        }
      },
      end: () => (take(new Uint8Array(), true), !decoder.binary),
    };
    this.#open.set(path, sink);
    return sink;
  }

  async add(
    path: string,
    content: string | Uint8Array | AsyncIterable<Uint8Array | string>,
    options?: FileOptions,
  ): Promise<boolean> {
    const sink = this.file(path, options);
    try {
      if (typeof content === "string" || content instanceof Uint8Array) sink.write(content);
      else for await (const chunk of content) sink.write(chunk);
      return sink.end();
    } catch (error) {
      // Half a file would otherwise stay open, and keep all the others from being committed.
      if (this.#draft.open && this.#open.get(path) === sink) this.remove(path);
      throw error;
    }
  }

  remove(path: string): boolean {
    if (typeof path !== "string" || path === "" || path.includes("\0")) {
      throw new UsageError("invalid_argument", "A path must be text, not empty and with no NUL.");
    }
    return this.#guard(() => {
      const found = this.#draft.read("SELECT id FROM files WHERE path = ?").get(path);
      if (!found) return false;
      this.#open.delete(path);
      this.#forget(found.id as number);
      this.#draft.write("DELETE FROM files WHERE id = ?").run(found.id);
      return true;
    });
  }

  commit(): void {
    for (const path of this.#open.keys()) {
      throw new UsageError("invalid_state", `${path} has not been ended. End it or remove it.`);
    }
    this.#guard(() => this.#draft.commit());
  }

  close(): void {
    this.#draft.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #store(key: number, line: number, text: string): number {
    const folded = fold(text);
    this.#draft.write("INSERT INTO blocks VALUES (?, ?, ?, ?)")
      .run(key, line, text, folded === text ? null : folded);
    return this.#eachRow("INSERT INTO words (rowid, text) VALUES (CAST(? AS INT), ?)", key, folded);
  }

  #forget(id: number): void {
    const next = this.#draft.write(
      "SELECT key, coalesce(folded, text) AS text FROM blocks WHERE key >= ? AND key < ? LIMIT 1",
    );
    const sql = "INSERT INTO words (words, rowid, text) VALUES ('delete', CAST(? AS INT), ?)";
    for (let block; (block = next.get(id * ROWS, (id + 1) * ROWS));) {
      this.#eachRow(sql, block.key as number, block.text as string);
      this.#draft.write("DELETE FROM blocks WHERE key = ?").run(block.key);
    }
  }

  /** A statement for each row, as FTS5 flushes its memory before any that has several. */
  #eachRow(sql: string, key: number, text: string): number {
    const statement = this.#draft.write(sql);
    const rows = text.split("\n");
    for (let row = 0; row < rows.length; row++) if (rows[row]) statement.run(key + row, rows[row]);
    return rows.length;
  }

  /** A failure half way through a change gives the whole draft up, so it cannot be committed. */
  #guard<Value>(work: () => Value): Value {
    if (!this.#draft.open) throw new UsageError("invalid_state", "The index writer is closed.");
    try {
      return work();
    } catch (error) {
      this.close();
      throw storageError(this.#draft.paths[0], error);
    }
  }
}
