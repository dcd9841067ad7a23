import { splitList } from "./fields.ts";

/** The bytes from `start` up to, and not including, `end`. */
export interface ByteRange {
  /** The offset of the first byte. */
  readonly start: number;
  /** The offset after the last byte. */
  readonly end: number;
}

/** A `Range` with more members than this is ignored, as RFC 9110 §14.2 allows. */
const MAX_RANGES = 200;

/**
 * The parts of `size` bytes that a `Range` asks for (RFC 9110 §14.1.2). An empty list means 416, and
 * no list that the field is to be ignored. No byte is in two parts.
 */
export function parseRanges(value: string, size: number): ByteRange[] | undefined {
  if (!/^bytes=/i.test(value) || size === 0) return undefined;
  const members = splitList(value.slice(6));
  if (members.length === 0 || members.length > MAX_RANGES) return undefined;
  const ranges: ByteRange[] = [];
  for (const member of members) {
    const [, first, last] = /^(\d*)-(\d*)$/.exec(member) ?? [];
    if (!first && !last) return undefined;
    if (first && last && Number(last) < Number(first)) return undefined;
    const start = first ? Number(first) : Math.max(size - Number(last), 0);
    const end = first && last ? Math.min(Number(last) + 1, size) : size;
    if (start < end) ranges.push({ start, end });
  }
  const merged = merge(ranges);
  // §15.3.7.2: the client's order is kept unless parts had to be joined.
  return merged.length < ranges.length ? merged : ranges;
}

function merge(ranges: readonly ByteRange[]): ByteRange[] {
  const merged: ByteRange[] = [];
  for (const range of ranges.toSorted((a, b) => a.start - b.start)) {
    const last = merged.at(-1);
    if (!last || range.start >= last.end) merged.push(range);
    else merged[merged.length - 1] = { start: last.start, end: Math.max(last.end, range.end) };
  }
  return merged;
}

/** The `Content-Range` of one part. */
export function contentRange({ start, end }: ByteRange, size: number): string {
  return `bytes ${start}-${end - 1}/${size}`;
}
