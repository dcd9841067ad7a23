import type { Key } from "./keys.ts";

/** Text that matches a pattern, and how to ask for it. */
export interface Pattern {
  readonly pattern: RegExp;
  readonly expected: string;
}

/** An object with fixed keys. */
export interface RecordShape {
  readonly kind: "record";
  readonly keys: Readonly<Record<string, Key>>;
  readonly required?: readonly string[];
  /** Other spellings, each with the key that it stands for. */
  readonly aliases?: Readonly<Record<string, string>>;
  /** Two keys that `{ "first's value": second's value }` stands for. */
  readonly shorthand?: readonly [string, string];
}

/** What a value of a policy looks like. */
export type Shape =
  | { readonly kind: "anything" }
  | { readonly kind: "flag" }
  | { readonly kind: "integer"; readonly min: number; readonly max: number }
  | ({ readonly kind: "text" | "header" } & Pattern)
  | { readonly kind: "choice"; readonly values: readonly string[] }
  | { readonly kind: "list"; readonly item: Shape; readonly least: number }
  | ({ readonly kind: "named"; readonly value: Shape } & Pattern)
  | RecordShape;

/** `true` or `false`. */
export const flag: Shape = { kind: "flag" };

/** A whole number, bare or in quotes. */
export function integer(min: number, max: number): Shape {
  return { kind: "integer", min, max };
}

/** Text that matches `pattern`. */
export function text(pattern = "", expected = "text"): Shape {
  return { kind: "text", pattern: new RegExp(pattern), expected };
}

/** The name of an HTTP header, with or without its colon. */
export function header(optional = false): Shape {
  const name = "[\\w!#$%&'*+.^`|~-]+:? *";
  return {
    kind: "header",
    pattern: new RegExp(optional ? `^(${name})?$` : `^${name}$`),
    expected: `the name of a header, such as "x-name:"${optional ? ', or ""' : ""}`,
  };
}

/** An array of `least` items or more. */
export function list(item: Shape, least = 0): Shape {
  return { kind: "list", item, least };
}

/** Values under names of the author's choice: one object, or an array of objects. */
export function named(value: Shape, pattern = "^[^\\x00-\\x1f]+$", expected = "a name"): Shape {
  return { kind: "named", value, pattern: new RegExp(pattern), expected };
}

/** An object with fixed keys. */
export function record(
  keys: RecordShape["keys"],
  more?: Omit<RecordShape, "kind" | "keys">,
): Shape {
  return { kind: "record", keys, ...more };
}

/** Whether text of this pattern may be written as a bare number, as a release often is. */
export function takesNumbers({ pattern }: Pattern): boolean {
  return pattern.test("-1.5e+1");
}
