import * as fs from "node:fs";
import process from "node:process";
import { DatabaseSync, type StatementSync } from "node:sqlite";
import { messageOf } from "@netrole/core/internal";
import { SearchError } from "./errors.ts";
import { openDatabase, SCHEMA, storageError } from "./format.ts";

/** In defensive mode, which some runtimes start in, SQLite ignores `journal_mode = OFF`. */
const NO_JOURNAL = { open: true, defensive: false };

/**
 * The next state of an index. The first change makes a copy, which replaces the index in one
 * rename. So readers hold up no writer, need no right to write, and never see half of a run.
 */
export class Draft {
  /** The index, its copy and its lock. */
  readonly paths: readonly [string, string, string];
  readonly #statements = new Map<string, StatementSync>();
  #lock: DatabaseSync | undefined;
  #database: DatabaseSync | undefined;
  #copied = false;

  constructor(file: string, rebuild: boolean) {
    if (fs.existsSync(file)) file = fs.realpathSync(file);
    this.paths = [file, `${file}.partial`, `${file}.lock`];
    try {
      this.#lock = lock(file, this.paths[2]);
      fs.rmSync(this.paths[1], { force: true });
      try {
        this.#database = openDatabase(file);
      } catch (error) {
        const { code } = error as SearchError;
        if (code !== "no_index" && !(rebuild && code === "wrong_version")) throw error;
      }
      if (rebuild || !this.#database) this.#copy(true);
    } catch (error) {
      this.close();
      throw storageError(file, error);
    }
  }

  /** Whether it has neither been committed nor given up. */
  get open(): boolean {
    return this.#lock !== undefined;
  }

  /** A statement that reads. It is good until the first change. */
  read(sql: string): StatementSync {
    let statement = this.#statements.get(sql);
    if (!statement) this.#statements.set(sql, statement = this.#database!.prepare(sql));
    return statement;
  }

  /** A statement that changes the copy. */
  write(sql: string): StatementSync {
    if (!this.#copied) this.#copy(false);
    return this.read(sql);
  }

  commit(): void {
    if (this.#copied) {
      const [file, partial] = this.paths;
      this.#database!.exec("COMMIT");
      this.#closeDatabase();
      const descriptor = fs.openSync(partial, "r+");
      try {
        fs.fsyncSync(descriptor);
      } finally {
        fs.closeSync(descriptor);
      }
      fs.renameSync(partial, file);
    }
    this.close();
  }

  close(): void {
    const held = this.#lock;
    if (!held) return;
    this.#lock = undefined;
    // Windows removes no open file. Elsewhere the name goes while the lock is still held.
    try {
      this.#closeDatabase();
      fs.rmSync(this.paths[1], { force: true });
      if (process.platform !== "win32") fs.rmSync(this.paths[2], { force: true });
    } finally {
      held.close();
    }
  }

  #copy(empty: boolean): void {
    const [file, partial] = this.paths;
    this.#closeDatabase();
    const mode = fs.statSync(file, { throwIfNoEntry: false })?.mode;
    if (empty) fs.writeFileSync(partial, "", { mode });
    else fs.copyFileSync(file, partial, fs.constants.COPYFILE_FICLONE);
    this.#database = new DatabaseSync(partial, NO_JOURNAL);
    this.#copied = true;
    // A copy that fails is thrown away, so it needs no journal.
    this.#database.exec("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; BEGIN");
    if (empty) this.#database.exec(SCHEMA);
  }

  #closeDatabase(): void {
    this.#statements.clear();
    this.#database?.close();
    this.#database = undefined;
  }
}

/** Takes SQLite's lock on an empty file. The system releases it however the process ends. */
function lock(file: string, path: string): DatabaseSync {
  const inode = (): number | undefined => fs.statSync(path, { throwIfNoEntry: false })?.ino;
  if (inode() === undefined) fs.writeFileSync(path, "", { flag: "a" });
  const before = inode();
  const database = new DatabaseSync(path, NO_JOURNAL);
  try {
    database.exec("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE");
    // The last holder may have removed the file meanwhile.
    if (inode() === before) return database;
  } catch (error) {
    if (!/locked/.test(messageOf(error))) {
      database.close();
      throw error;
    }
  }
  database.close();
  throw new SearchError("locked", `${file} is being written by another run. Wait for it to end.`);
}
