/** The index file: a SQLite database that never changes once it has its name. */

import { statSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { NetroleError } from "@netrole/core";
import { messageOf } from "@netrole/core/internal";
import { SearchError } from "./errors.ts";

/** Goes up when the tables or the folding of words change. */
const FORMAT_VERSION = 1;
/** "NRFT". */
const APPLICATION_ID = 0x4e524654;
/** A row is a line, or a piece of a huge one. Its key is `file * ROWS + row`, within 2^53. */
export const ROWS = 2 ** 27;
export const MAX_FILES = 2 ** 26;

// `words` holds no text: `blocks` does, at a fraction of the cost of a record for each line. To
// forget a row FTS5 must be told what it was, so `folded` keeps that where it differs from `text`;
// folding it again could give other words under a later Unicode.
export const SCHEMA: string = `
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT_VERSION};
  CREATE TABLE files (id INTEGER PRIMARY KEY, path TEXT NOT NULL UNIQUE, priority INTEGER NOT NULL,
    stamp TEXT, lines INTEGER NOT NULL DEFAULT 0, binary INTEGER NOT NULL DEFAULT 0);
  CREATE TABLE blocks (key INTEGER PRIMARY KEY, line INTEGER NOT NULL, text TEXT NOT NULL, folded TEXT);
  CREATE VIRTUAL TABLE words USING fts5(text, content='', columnsize=0, tokenize="ascii tokenchars '_'");
  CREATE VIRTUAL TABLE vocabulary USING fts5vocab(words, row);
  INSERT INTO words (words, rank) VALUES ('hashsize', 8388608);
`;

/** Opens an index to read it, having checked that it is one. */
export function openDatabase(file: string): DatabaseSync {
  let database: DatabaseSync | undefined;
  try {
    const stats = statSync(file, { throwIfNoEntry: false });
    if (stats && !stats.isFile()) throw notAnIndex(file);
    if (!stats?.size) {
      throw new SearchError("no_index", `There is no index at ${file}. Build it first.`);
    }
    database = new DatabaseSync(file, { readOnly: true });
    // A query reads most pages once, and reusing a few buffers costs less than touching fresh ones.
    // One transaction spares each statement its locking and its look for a journal.
    database.exec("BEGIN; PRAGMA cache_size = 16");
    const pragma = (name: string): unknown => database!.prepare(`PRAGMA ${name}`).get()![name];
    if (pragma("application_id") !== APPLICATION_ID) throw notAnIndex(file);
    const version = pragma("user_version");
    if (version === FORMAT_VERSION) return database;
    throw new SearchError(
      "wrong_version",
      `${file} has format version ${version}, and this release reads ${FORMAT_VERSION}. Rebuild it.`,
    );
  } catch (error) {
    database?.close();
    throw /not a database/.test(messageOf(error)) ? notAnIndex(file) : storageError(file, error);
  }
}

/** What SQLite or the system threw, as an error that names the index. */
export function storageError(file: string, cause: unknown): Error {
  if (cause instanceof NetroleError) return cause;
  const hint = /malformed|corrupt/.test(messageOf(cause)) ? ". Delete it and build it again." : "";
  const message = `The index ${file} cannot be used: ${messageOf(cause)}${hint}`;
  return new SearchError("storage", message, { cause });
}

function notAnIndex(file: string): SearchError {
  return new SearchError("not_an_index", `${file} is not a search index. Name another file.`);
}
