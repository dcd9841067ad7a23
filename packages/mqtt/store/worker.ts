/** What runs in a file store's Worker. It imports no package, as a Worker may not find one. */

import { closeSync, openSync } from "node:fs";
import type { DatabaseSync } from "node:sqlite";
import { parentPort } from "node:worker_threads";

/** Where this module is, wherever it was installed. */
export const WORKER_URL: string = import.meta.url;

/** "NRMQ", which marks the file as a store. */
const APPLICATION_ID = 0x4e524d51;
/** The version of the file's layout. The records in it have a version of their own. */
const LAYOUT = 1;

export type Row = [key: string, value: string | Uint8Array];
export type Failure = "locked" | "wrong_format" | "storage";
export type Reply = { rows: Row[] } | { failure: Failure; message: string };
export type Command =
  | { open: string }
  | { commit: ReadonlyMap<string, string | Uint8Array | undefined> }
  | { close: true };

class FormatError extends Error {}

/** Answers each command from the parent. */
export async function work(): Promise<void> {
  const sqlite = await import("node:sqlite");
  let database: DatabaseSync | undefined;
  const run = (command: Command): Row[] => {
    if ("open" in command) {
      // Messages are private, so a new file is for its owner alone. SQLite gives the log the same.
      closeSync(openSync(command.open, "a", 0o600));
      return load(database = new sqlite.DatabaseSync(command.open));
    }
    if ("commit" in command) commit(database!, command.commit);
    else database!.close();
    return [];
  };
  parentPort!.on("message", (command: Command) => {
    try {
      parentPort!.postMessage({ rows: run(command) });
    } catch (error) {
      if ("open" in command) database?.close();
      parentPort!.postMessage(describe(error as Error));
    }
  });
}

function load(database: DatabaseSync): Row[] {
  const value = (sql: string): unknown => Object.values(database.prepare(sql).get()!)[0];
  // The lock is held from the first write until the process ends, however it ends.
  database.exec("PRAGMA locking_mode = EXCLUSIVE");
  if (value("SELECT count(*) FROM sqlite_schema") !== 0) {
    if (value("PRAGMA application_id") !== APPLICATION_ID) {
      throw new FormatError("it is some other program's database");
    }
    const layout = value("PRAGMA user_version");
    if (layout !== LAYOUT) {
      throw new FormatError(`it has format ${layout}, and this release reads format ${LAYOUT}`);
    }
  }
  database.exec(`
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS records (key TEXT PRIMARY KEY, value BLOB NOT NULL);
    PRAGMA application_id = ${APPLICATION_ID};
    PRAGMA user_version = ${LAYOUT};
    COMMIT;
  `);
  const rows = database.prepare("SELECT key, value FROM records").all();
  return rows.map(({ key, value }) => [key, value] as Row);
}

function commit(
  database: DatabaseSync,
  changes: ReadonlyMap<string, string | Uint8Array | undefined>,
): void {
  const put = database.prepare("INSERT OR REPLACE INTO records VALUES (?, ?)");
  const remove = database.prepare("DELETE FROM records WHERE key = ?");
  database.exec("BEGIN");
  try {
    for (const [key, value] of changes) {
      if (value === undefined) remove.run(key);
      else put.run(key, value);
    }
    database.exec("COMMIT");
  } catch (error) {
    try {
      database.exec("ROLLBACK");
    } catch {
      // After some failures, such as a full disk, SQLite has already rolled back.
    }
    throw error;
  }
}

function describe(error: Error): Reply {
  const { message } = error;
  if (/is locked/.test(message)) {
    return { failure: "locked", message: "another broker has it open" };
  }
  const foreign = error instanceof FormatError || /not a database/.test(message);
  return { failure: foreign ? "wrong_format" : "storage", message };
}
