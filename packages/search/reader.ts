import type { DatabaseSync, StatementSync } from "node:sqlite";
import { UsageError } from "@netrole/core";
import { checkOptions, is, type Rules } from "@netrole/core/internal";
import { wordsOf } from "./fold.ts";
import { openDatabase, ROWS, storageError } from "./format.ts";
import { checkQuery, expression, locate, parseQuery, type Phrase } from "./query.ts";
import type {
  CompleteOptions,
  FoundLine,
  LineMatch,
  SearchOptions,
  SearchResult,
  Suggestion,
} from "./results.ts";
import { readRows, type Row } from "./rows.ts";
import { continuations, MATCH_COST, unspacedEnd } from "./unspaced.ts";

/** An index as it was when it was opened. Its calls are synchronous, and read only what they need. */
export interface SearchIndex extends Disposable {
  /** The files with a line that has all of `query`, ranked by priority and then by such lines. */
  search(query: string, options?: SearchOptions): SearchResult;
  /** Every line that matches, whole, in the order of `search`. Text is read as it is asked for. */
  lines(query: string): Iterable<FoundLine>;
  /** The commonest words that start with the last word of `prefix`. */
  complete(prefix: string, options?: CompleteOptions): Suggestion[];
  /** Closes the file. */
  close(): void;
}

interface Ranked {
  readonly path: string;
  readonly priority: number;
  readonly lines: number;
  readonly keys: number[];
}

export const SEARCH_RULES: Rules<SearchOptions> = {
  maxFiles: is.count,
  maxLines: is.count,
  maxQuote: is.count,
  maxMatches: is.count,
};
export const COMPLETE_RULES: Rules<CompleteOptions> = { maxWords: is.count, maxMatches: is.count };
/** Keys come from SQLite as one string for so many, as an object for each costs far more. */
const BATCH = 1 << 20;
/** How many words stand in for a prefix that has more than `maxMatches`. */
const STAND_INS = 16;
/** Reading a word costs about as much as counting this many occurrences. */
const WORD_COST = 10;
/** How many characters one search looks through to mark matches. */
const MARKING = 2 << 20;

/** Opens the index at `file`, without loading it. */
export function openIndex(file: string): SearchIndex {
  return new Reader(file);
}

class Reader implements SearchIndex {
  readonly #file: string;
  readonly #statements = new Map<string, StatementSync>();
  #database: DatabaseSync | undefined;

  constructor(file: string) {
    this.#file = file;
    this.#database = openDatabase(file);
  }

  search(query: string, options: SearchOptions = {}): SearchResult {
    checkOptions("search", options, SEARCH_RULES);
    const { maxFiles = 20, maxLines = 10, maxQuote = 240, maxMatches = Infinity } = options;
    const phrases = parseQuery(query);
    return this.#guard(() => {
      const { ranked, ...totals } = this.#rank(phrases, maxMatches);
      let marking = MARKING;
      const files = ranked.slice(0, maxFiles).map(({ path, keys, lines: totalLines }) => {
        const lines: LineMatch[] = [];
        for (const { line, text } of this.#rows(keys.slice(0, maxLines))) {
          if (line === lines.at(-1)?.line) continue;
          // Huge lines share a budget. Past it they are quoted from their start.
          const reach = maxQuote && Math.max(maxQuote, marking);
          const marks = locate(text.slice(0, reach), phrases, maxQuote);
          marking -= marks[0]?.[0] ?? Math.min(reach, text.length);
          lines.push({ line, ...quote(text, marks, maxQuote) });
        }
        return { path, matches: keys.length, totalLines, lines };
      });
      return { files, totalFiles: ranked.length, ...totals };
    });
  }

  *lines(query: string): Iterable<FoundLine> {
    const { ranked } = this.#guard(() => this.#rank(parseQuery(query), Infinity));
    const rows = this.#rows(ranked.flatMap(({ keys }) => keys));
    const next = (): Row => rows.next().value!;
    for (const { path, keys } of ranked) {
      for (let left = keys.length, previous = 0; left > 0; left--) {
        const { line, text } = this.#guard(next);
        if (line !== previous) yield { path, line, text };
        previous = line;
      }
    }
  }

  complete(prefix: string, options: CompleteOptions = {}): Suggestion[] {
    checkOptions("complete", options, COMPLETE_RULES);
    checkQuery(prefix);
    const { maxWords = 10, maxMatches = Infinity } = options;
    const start = wordsOf(prefix).at(-1);
    const run = unspacedEnd(prefix);
    return this.#guard(() => {
      if (!run) return start ? this.#startingWith(start, maxWords, maxMatches).words : [];
      const { ranked } = this.#rank(parseQuery(run), Math.ceil(maxMatches / MATCH_COST));
      const rows = this.#rows(ranked.flatMap(({ keys }) => keys));
      return continuations(run, rows, maxMatches).slice(0, maxWords);
    });
  }

  close(): void {
    this.#database?.close();
    this.#database = undefined;
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #rank(
    phrases: readonly Phrase[],
    limit: number,
  ): { ranked: Ranked[]; totalMatches: number; truncated: boolean } {
    let truncated = false;
    // FTS5 gathers all that a prefix matches before it yields a row, so LIMIT does not bound it.
    const allowance = 5 * limit / phrases.filter(({ prefix }) => prefix).length;
    const match = phrases.map((phrase) => {
      if (!phrase.prefix || limit === Infinity) return expression(phrase);
      const { words, cut } = this.#startingWith(phrase.words.at(-1)!, STAND_INS, allowance);
      if (!cut) return expression(phrase);
      truncated = true;
      const whole = ({ word }: Suggestion): string =>
        expression({ words: phrase.words.with(-1, word), prefix: false });
      return `(${words.map(whole).join(" OR ")})`;
    }).join(" AND ");
    const batch = this.#prepare(
      `SELECT json_group_array(rowid) AS keys FROM (SELECT rowid FROM words
       WHERE words MATCH ? AND rowid > CAST(? AS INT) ORDER BY rowid LIMIT CAST(? AS INT))`,
    );
    const byFile = new Map<number, number[]>();
    let current: number[] = [];
    let totalMatches = 0;
    for (let last = 0, more = match !== ""; more;) {
      const size = Math.min(BATCH, limit - totalMatches + 1);
      const keys: number[] = JSON.parse(batch.get(match, last, size)!.keys as string);
      more = keys.length === size;
      if (totalMatches + keys.length > limit) {
        keys.pop();
        [truncated, more] = [true, false];
      }
      totalMatches += keys.length;
      for (const key of keys) {
        const id = Math.floor(key / ROWS);
        if (id !== Math.floor(last / ROWS)) byFile.set(id, current = []);
        current.push(last = key);
      }
    }
    const files = this.#prepare(
      `SELECT json_group_array(json_array(files.id, files.path, priority, lines)) AS files
       FROM json_each(?) AS wanted CROSS JOIN files ON files.id = wanted.value`,
    ).get(`[${[...byFile.keys()]}]`)!.files as string;
    const ranked = (JSON.parse(files) as [number, string, number, number][])
      .map(([id, path, priority, lines]) => ({ path, priority, lines, keys: byFile.get(id)! }));
    ranked.sort((a, b) =>
      b.priority - a.priority || b.keys.length - a.keys.length || (a.path < b.path ? -1 : 1)
    );
    return { ranked, totalMatches, truncated };
  }

  #startingWith(
    start: string,
    most: number,
    budget: number,
  ): { words: Suggestion[]; cut: boolean } {
    const sql = "SELECT term, cnt FROM vocabulary WHERE term >= ? AND term <= ?";
    const best = (): Suggestion[] => words.sort((a, b) => b.count - a.count).slice(0, most);
    let words: Suggestion[] = [];
    for (const { term, cnt } of this.#prepare(sql).iterate(start, `${start}\u{10ffff}`)) {
      words.push({ word: term as string, count: cnt as number });
      if ((budget -= WORD_COST + (cnt as number)) < 0) break;
      if (words.length > 2 * most + 1024) words = best();
    }
    return { words: best(), cut: budget < 0 };
  }

  #rows(keys: readonly number[]): Generator<Row, void> {
    return readRows((sql) => this.#prepare(sql), keys);
  }

  #prepare(sql: string): StatementSync {
    let statement = this.#statements.get(sql);
    if (!statement) this.#statements.set(sql, statement = this.#database!.prepare(sql));
    return statement;
  }

  #guard<Value>(work: () => Value): Value {
    if (!this.#database) throw new UsageError("invalid_state", "The index is closed.");
    try {
      return work();
    } catch (error) {
      throw storageError(this.#file, error);
    }
  }
}

/** At most `size` characters of a line, from a little before its first match. */
function quote(text: string, marks: [number, number][], size: number): Omit<LineMatch, "line"> {
  if (size === 0) return { text: "", marks: [] };
  if (text.length <= size) return { text, marks };
  const whole = (at: number): number => /[\udc00-\udfff]/.test(text[at] ?? "") ? at - 1 : at;
  const from = whole(Math.max(0, Math.min((marks[0]?.[0] ?? 0) - (size >> 2), text.length - size)));
  const to = whole(from + size);
  const lead = from > 0 ? "…" : "";
  const shift = lead.length - from;
  return {
    text: lead + text.slice(from, to) + (to < text.length ? "…" : ""),
    marks: marks.filter(([start]) => start < to)
      .map(([start, end]) => [start + shift, Math.min(end, to) + shift]),
  };
}
