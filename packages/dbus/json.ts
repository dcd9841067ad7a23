import { badArgument, describe } from "./errors.ts";
import { MAX_DEPTH } from "./limits.ts";
import { isRecord, mismatch } from "./marshal.ts";
import { parseSignature, parseType, type Type } from "./signature.ts";
import { UnixFd } from "./unix_fd.ts";
import { Variant } from "./variant.ts";

/**
 * A D-Bus value in a form that `JSON.stringify` keeps whole. A dictionary becomes an object, a
 * variant `{ signature, value }`, a descriptor `null`, and a number that JSON would spoil a string.
 */
export function toJson(value: unknown): unknown {
  if (typeof value === "bigint") {
    return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
  }
  if (typeof value === "number") return Number.isFinite(value) ? value : String(value);
  if (value instanceof Variant) return { signature: value.signature, value: toJson(value.value) };
  if (value instanceof Uint8Array) return Array.from(value);
  if (value instanceof Map) {
    return Object.fromEntries(Array.from(value, ([key, item]) => [toJson(key), toJson(item)]));
  }
  return Array.isArray(value) ? value.map(toJson) : value instanceof UnixFd ? null : value;
}

/**
 * The arguments for `signature`, from values as {@linkcode toJson} gives them. A bare string,
 * boolean or number also does for a variant. JSON can never name a descriptor.
 */
export function fromJson(signature: string, values: readonly unknown[]): unknown[] {
  const types = parseSignature(signature);
  if (!Array.isArray(values) || values.length !== types.length) {
    const given = Array.isArray(values) ? values.length : describe(values);
    throw badArgument(`The signature "${signature}" takes ${types.length} values, not ${given}.`);
  }
  return types.map((type, index) => revive(type, values[index], 0));
}

/** Gives `value` the shape of `type`. Basic values that do not fit are refused when they are sent. */
function revive({ code, text, children }: Type, value: unknown, depth: number): unknown {
  if (depth > MAX_DEPTH) throw badArgument(`Values may nest ${MAX_DEPTH} deep.`);
  switch (code) {
    case "x":
    case "t":
      return typeof value === "string" && /^-?\d{1,20}$/.test(value) ? BigInt(value) : value;
    case "d":
      return typeof value === "bigint" || /^(NaN|-?Infinity)$/.test(textOf(value))
        ? Number(value)
        : value;
    case "h":
      throw badArgument("A descriptor cannot be given as JSON.");
    case "v": {
      const [signature, inner] = variantOf(value);
      return new Variant(signature, revive(parseType(signature), inner, depth + 1));
    }
    case "a":
      if (!Array.isArray(value)) throw mismatch(text, "an array", value);
      return value.map((item) => revive(children[0], item, depth + 1));
    case "(":
      if (!Array.isArray(value) || value.length !== children.length) {
        throw mismatch(text, `an array of ${children.length}`, value);
      }
      return children.map((field, index) => revive(field, value[index], depth + 1));
    case "{":
      if (!isRecord(value)) throw mismatch(text, "an object", value);
      return new Map(
        Object.entries(value).map(([key, item]) => [
          revive(children[0], keyOf(children[0].code, key), depth),
          revive(children[1], item, depth + 1),
        ]),
      );
    default:
      return value;
  }
}

function textOf(value: unknown): string {
  return typeof value === "string" ? value : "";
}

/** JSON's keys are all strings. */
function keyOf(code: string, key: string): unknown {
  if (code === "b" && (key === "true" || key === "false")) return key === "true";
  return "ynqiud".includes(code) && /^-?\d/.test(key) ? Number(key) : key;
}

function variantOf(value: unknown): [string, unknown] {
  if (typeof value === "string") return ["s", value];
  if (typeof value === "boolean") return ["b", value];
  if (typeof value === "bigint") return [value < 2n ** 63n ? "x" : "t", value];
  if (typeof value === "number") {
    return [(value | 0) === value ? "i" : Number.isSafeInteger(value) ? "x" : "d", value];
  }
  if (isRecord(value) && typeof value.signature === "string") return [value.signature, value.value];
  throw mismatch("v", 'an object such as {"signature":"as","value":["a"]}', value);
}
