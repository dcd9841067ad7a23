import { type Field, fieldValue } from "./fields.ts";

/** What tells one version of a resource from another. */
export interface Validators {
  /** A strong entity tag, with its quotes. */
  readonly etag: string;
  /** Milliseconds since 1970, in whole seconds. */
  readonly modified: number;
}

/** The status that a GET's or HEAD's preconditions call for, in the order of RFC 9110 §13.2.2. */
export function checkConditions(fields: readonly Field[], current: Validators): 200 | 304 | 412 {
  const match = fieldValue(fields, "if-match");
  const changed = match === undefined
    ? current.modified > parseDate(fieldValue(fields, "if-unmodified-since"))
    : !hasTag(match, current.etag, false);
  if (changed) return 412;
  const noneMatch = fieldValue(fields, "if-none-match");
  const held = noneMatch === undefined
    ? current.modified <= parseDate(fieldValue(fields, "if-modified-since"))
    : hasTag(noneMatch, current.etag, true);
  return held ? 304 : 200;
}

/** Whether the client's part is of the current version, so that `Range` applies (§13.1.5). */
export function rangeApplies(fields: readonly Field[], current: Validators): boolean {
  const value = fieldValue(fields, "if-range");
  return value === undefined || value === current.etag || parseDate(value) === current.modified;
}

function hasTag(list: string, etag: string, weak: boolean): boolean {
  if (list === "*" || list === etag) return true;
  // A tag may hold a comma.
  const tags = list.match(/(?:W\/)?"[^"]*"/g) ?? [];
  return tags.some((tag) => tag === etag || (weak && tag === `W/${etag}`));
}

/** Any of the three forms of §5.6.7, or NaN, which fails every comparison. */
function parseDate(value: string | undefined): number {
  if (value === undefined || !/^[A-Z][a-z]{2,8},? [\w -]+ \d\d:\d\d:\d\d \w+$/.test(value)) {
    return NaN;
  }
  return Date.parse(value.endsWith(" GMT") ? value : `${value} GMT`);
}
