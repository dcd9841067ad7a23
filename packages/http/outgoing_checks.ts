// What a caller's message must satisfy, whichever version of HTTP will carry it.

import { UsageError } from "@netrole/core";
import { parseContentLength } from "./fields.ts";

/** The length that a `Content-Length` of `value` gives, which must agree with any `earlier` one. */
export function mergeLength(earlier: number | undefined, value: string): number {
  const length = parseContentLength(value);
  if (length !== undefined && length === (earlier ?? length)) return length;
  throw new UsageError("invalid_argument", "Content-Length must be one whole number.");
}

/** The error for a body that is not as long as its `Content-Length`. */
export function lengthMismatch(declared: number, actual: number | "more"): UsageError {
  const message = `Content-Length says ${declared} bytes, but the body has ${actual}.`;
  return new UsageError("invalid_argument", message);
}

/** Refuses a request's target that has a space or a control character. */
export function checkTarget(target: string): void {
  if (/^[\x21-\x7e\x80-\xff]+$/.test(target)) return;
  throw new UsageError("invalid_argument", `${JSON.stringify(target)} is not a target.`);
}
