/** Suggestions in scripts with no spaces, where the index has characters and not words. */

import { fold, UNSPACED } from "./fold.ts";
import type { Suggestion } from "./results.ts";
import type { Row } from "./rows.ts";

/** Folding leaves two spaces between neighbours, and more where something parted them. */
const GAP = new RegExp(`(?<=[${UNSPACED}])  (?=[${UNSPACED}])`, "gu");
const RUN = new RegExp(`[${UNSPACED}]+`, "gu");
/** How many characters on each side of a match show where its word ends. */
const AROUND = 12;
/** What looking at one match takes from `maxMatches`. Reading a character takes 1. */
export const MATCH_COST = 500;

/** The unbroken characters of such a script with which `text` ends, folded. */
export function unspacedEnd(text: string): string | undefined {
  const joined = join(text).trimEnd();
  const last = joined.match(RUN)?.at(-1);
  return last && joined.endsWith(last) ? last : undefined;
}

/** Each way in which `start` goes on to the end of a word in `rows`, by the runtime's dictionary. */
export function continuations(start: string, rows: Iterable<Row>, budget: number): Suggestion[] {
  const segmenter = new Intl.Segmenter("und", { granularity: "word" });
  const counts = new Map<string, number>();
  for (const row of rows) {
    const text = join(row.text);
    for (let at = -1; budget >= 0 && (at = text.indexOf(start, at + 1)) >= 0;) {
      const from = Math.max(0, at - AROUND);
      const near = text.slice(from, at + start.length + AROUND);
      const { index, segment } = segmenter.segment(near).containing(at - from + start.length - 1)!;
      const word = near.slice(at - from, index + segment.length);
      counts.set(word, (counts.get(word) ?? 0) + 1);
      budget -= MATCH_COST;
    }
    if ((budget -= text.length) < 0) break;
  }
  return Array.from(counts, ([word, count]) => ({ word, count }))
    .sort((a, b) => b.count - a.count || (a.word < b.word ? -1 : 1));
}

function join(text: string): string {
  return fold(text).replace(GAP, "");
}
