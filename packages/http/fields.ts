import { UsageError } from "@netrole/core";

/** One header or trailer line. Its text is Latin-1, as in `Headers`. */
export type Field = readonly [name: string, value: string];

/** Fields as a `Headers`, as pairs, or as an object where an array gives several lines. */
export type FieldsInit =
  | Iterable<readonly string[]>
  | Readonly<Record<string, string | readonly string[]>>;

/** The empty list, shared so that no message has to make one. */
export const NO_FIELDS: readonly Field[] = [];

/** The type that the Fetch standard gives to a body that is a string. */
export const TEXT_TYPE = "text/plain;charset=UTF-8";

const TOKEN_CODES = Uint8Array.from({ length: 128 }, (_, code) => {
  return Number(/[\w!#$%&'*+.^`|~-]/.test(String.fromCharCode(code)));
});
const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

/** Whether `text` may be a method, a field name or a protocol name (RFC 9110 §5.6.2). */
export function isToken(text: string): boolean {
  for (let i = 0; i < text.length; i++) {
    if (TOKEN_CODES[text.charCodeAt(i)] !== 1) return false;
  }
  return text.length > 0;
}

/** Whether `text` holds nothing that could end a line or be misread (RFC 9110 §5.5). */
export function isFieldValue(text: string): boolean {
  return FIELD_VALUE.test(text);
}

/** Checks a caller's fields, so that no text of theirs can add a line to a message. */
export function toFields(init: FieldsInit | undefined): readonly Field[] {
  if (init === undefined) return NO_FIELDS;
  const fields: Field[] = [];
  if (Symbol.iterator in init) {
    for (const [name, value] of init) fields.push(checkField(name, value));
    return fields;
  }
  for (const name of Object.keys(init)) {
    const value = init[name];
    if (!Array.isArray(value)) fields.push(checkField(name, value as string));
    else for (const each of value) fields.push(checkField(name, each));
  }
  return fields;
}

function checkField(name: string, value: string): Field {
  if (!isToken(name)) {
    throw new UsageError("invalid_argument", `${JSON.stringify(name)} is not a header name.`);
  }
  const text = typeof value === "number" ? String(value) : value;
  if (typeof text === "string" && isFieldValue(text)) return [name, text];
  const message = `The "${name}" header must be Latin-1 text with no control characters.`;
  throw new UsageError("invalid_argument", message);
}

/** Whether a field's `name`, in any case, is the lower-case `wanted`. */
export function isNamed(name: string, wanted: string): boolean {
  if (name.length !== wanted.length) return false;
  for (let i = 0; i < name.length; i++) {
    const code = name.charCodeAt(i);
    if ((code >= 65 && code <= 90 ? code + 32 : code) !== wanted.charCodeAt(i)) return false;
  }
  return true;
}

/** The value of the lower-case `name`, with its lines joined, or nothing if it is absent. */
export function fieldValue(fields: readonly Field[], name: string): string | undefined {
  let joined: string | undefined;
  for (let i = 0; i < fields.length; i++) {
    if (!isNamed(fields[i][0], name)) continue;
    const value = fields[i][1];
    joined = joined === undefined ? value : joined + (name === "cookie" ? "; " : ", ") + value;
  }
  return joined;
}

/** The part of `text` from `start` to `end`, less spaces and tabs. `trim` would take U+00A0 too. */
export function trimSpace(text: string, start: number = 0, end: number = text.length): string {
  while (start < end && isSpace(text.charCodeAt(start))) start++;
  while (end > start && isSpace(text.charCodeAt(end - 1))) end--;
  return text.slice(start, end);
}

function isSpace(code: number): boolean {
  return code === 32 || code === 9;
}

/** The members of a comma-separated list, without the empty ones (RFC 9110 §5.6.1). */
export function splitList(value: string | undefined): string[] {
  return value ? value.split(",").map((member) => trimSpace(member)).filter(Boolean) : [];
}

/** Whether a comma-separated list has the lower-case `token`, in any case. */
export function listHas(value: string | undefined, token: string): boolean {
  if (value === undefined) return false;
  if (!value.includes(",")) return isNamed(value, token);
  return splitList(value).some((member) => isNamed(member, token));
}

/** The number in a `Content-Length`, or nothing if it is not one number, however often repeated. */
export function parseContentLength(value: string): number | undefined {
  if (/^\d{1,15}$/.test(value)) return Number(value);
  const [first, ...rest] = value.split(",").map((member) => trimSpace(member));
  const repeated = rest.length > 0 && rest.every((member) => member === first);
  return repeated ? parseContentLength(first) : undefined;
}
