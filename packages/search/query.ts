import { UsageError } from "@netrole/core";
import { blankCodes, WORD, wordsOf } from "./fold.ts";

/** Words that must follow one another. */
export interface Phrase {
  readonly words: readonly string[];
  /** Whether the last need only start a word. */
  readonly prefix: boolean;
}

/** The longest query, in characters. */
const MAX_QUERY = 1024;
/** What is in quotes, closed or not, or else what is between spaces. */
const PART = /["“”„][^"“”„]*["“”„]?\*?|[^\s"“”„]+/g;

/** Refuses what is not a query at all. */
export function checkQuery(text: string): void {
  if (typeof text === "string" && text.length <= MAX_QUERY) return;
  throw new UsageError("invalid_argument", `A query is text of up to ${MAX_QUERY} characters.`);
}

/** The phrases that a line must all have. Any text is a query, if perhaps one with no phrases. */
export function parseQuery(text: string): Phrase[] {
  checkQuery(text);
  const phrases = new Map<string, Phrase>();
  for (const part of text.match(PART) ?? []) {
    const phrase = { words: wordsOf(part), prefix: /\*["“”]?$/.test(part) };
    if (phrase.words.length > 0) phrases.set(expression(phrase), phrase);
  }
  return [...phrases.values()];
}

/** A phrase in FTS5's syntax. A word holds no quote, so nothing can break out of the string. */
export function expression({ words, prefix }: Phrase): string {
  return `"${words.join(" ")}"${prefix ? "*" : ""}`;
}

/** Where the phrases are in `text`, in order and with no overlap, up to `reach` past the first. */
export function locate(
  text: string,
  phrases: readonly Phrase[],
  reach: number,
): [number, number][] {
  const longest = Math.max(...phrases.map(({ words }) => words.length));
  const recent: { word: string; start: number }[] = [];
  const marks: [number, number][] = [];
  for (const { 0: found, index } of blankCodes(text).matchAll(WORD)) {
    if (marks.length > 0 && index > marks[0][0] + reach) break;
    for (const word of wordsOf(found)) {
      if (recent.push({ word, start: index }) > longest) recent.shift();
      for (const { words, prefix } of phrases) {
        const from = recent.length - words.length;
        const fits = (wanted: string, at: number): boolean =>
          prefix && at === words.length - 1
            ? word.startsWith(wanted)
            : recent[from + at].word === wanted;
        if (from < 0 || !words.every(fits)) continue;
        let { start } = recent[from];
        while (marks.length > 0 && marks.at(-1)![1] > start) {
          start = Math.min(start, marks.pop()![0]);
        }
        marks.push([start, index + found.length]);
      }
    }
  }
  return marks;
}
