import type { StatementSync } from "node:sqlite";

/** A line, or a piece of a huge one. */
export interface Row {
  readonly line: number;
  readonly text: string;
}

/** How many rows one statement reads. A call into SQLite costs several times what a row does. */
const BATCH = 128;
/** A block of more bytes is read on its own, so that a batch stays small. */
const SMALL = 4096;

const BLOCK = "FROM blocks WHERE key <= wanted.value ORDER BY key DESC LIMIT 1";
// Each block is "row CR line CR text". Stored text has no CR, as that is a line end.
const SMALL_BLOCKS = `
  SELECT group_concat((
    SELECT (wanted.value - key) || char(13) || line || char(13) ||
      iif(octet_length(text) > ${SMALL}, '', text) ${BLOCK}
  ), char(13)) AS blocks FROM json_each(?) AS wanted`;
const ONE_BLOCK = `SELECT (SELECT text ${BLOCK}) AS text FROM (SELECT ? AS value) AS wanted`;

/** The rows that have these keys, in the same order, read a batch ahead. */
export function* readRows(
  prepare: (sql: string) => StatementSync,
  keys: readonly number[],
): Generator<Row, void> {
  for (let from = 0; from < keys.length; from += BATCH) {
    const batch = keys.slice(from, from + BATCH);
    const fields = (prepare(SMALL_BLOCKS).get(`[${batch}]`)!.blocks as string).split("\r");
    for (let at = 0; at < batch.length; at++) {
      const row = Number(fields[3 * at]);
      const block = fields[3 * at + 2] || prepare(ONE_BLOCK).get(batch[at])!.text as string;
      yield { line: Number(fields[3 * at + 1]) + row, text: rowOf(block, row) };
    }
  }
}

function rowOf(block: string, row: number): string {
  let start = 0;
  while (row-- > 0) start = block.indexOf("\n", start) + 1;
  const end = block.indexOf("\n", start);
  return block.slice(start, end < 0 ? undefined : end);
}
