/** What a search asks for. Each limit may be `Infinity`. */
export interface SearchOptions {
  /** How many files are returned. @default 20 */
  maxFiles?: number;
  /** How many lines are returned for each. With 0, no text is read. @default 10 */
  maxLines?: number;
  /** How much of a line is quoted, around its first match. With 0, only numbers are given. @default 240 */
  maxQuote?: number;
  /** How many matching lines are looked at. Time and memory grow with it. @default Infinity */
  maxMatches?: number;
}

/** What a completion asks for. Each limit may be `Infinity`. */
export interface CompleteOptions {
  /** How many words are returned. @default 10 */
  maxWords?: number;
  /** How many occurrences are counted before the best so far are returned. @default Infinity */
  maxMatches?: number;
}

/** The files that match, best first. */
export interface SearchResult {
  /** The best of them, up to the limit. */
  readonly files: FileMatch[];
  /** How many files match, returned or not. */
  readonly totalFiles: number;
  /** How many lines match, returned or not. */
  readonly totalMatches: number;
  /** Whether `maxMatches` cut the search short, so that the totals may be too low. */
  readonly truncated: boolean;
}

/** A file that matches. */
export interface FileMatch {
  /** The path that the file was indexed under. */
  readonly path: string;
  /** How many of its lines match. */
  readonly matches: number;
  /** How many lines it has. */
  readonly totalLines: number;
  /** The first lines that match. */
  readonly lines: LineMatch[];
}

/** A line that matches. */
export interface LineMatch {
  /** Its number, from 1. */
  readonly line: number;
  /** The line, or a part of it with "…" where it is cut. */
  readonly text: string;
  /** The start and end in `text` of each match, as `slice` takes them. */
  readonly marks: [number, number][];
}

/** A whole line that matches, and where it is. */
export interface FoundLine {
  /** The path that the file was indexed under. */
  readonly path: string;
  /** Its number, from 1. */
  readonly line: number;
  /** What it says. */
  readonly text: string;
}

/** A word that starts with what was typed. */
export interface Suggestion {
  /** The word, in lower case and with no accents. */
  readonly word: string;
  /** How often it occurs. */
  readonly count: number;
}
