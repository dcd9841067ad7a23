import { UsageError } from "./errors.ts";
import { didYouMean } from "./spelling.ts";

/** Tests one option's value. It returns what was expected, or nothing if the value is good. */
export type Rule = (value: unknown) => string | undefined;

/** A rule for every option of `Options`, so that the type and the check cannot drift apart. */
export type Rules<Options> = { readonly [Name in keyof Required<Options>]: Rule };

function typed(type: string, expected: string): Rule {
  return (value) => String(typeof value) === type && value !== null ? undefined : expected;
}

/** The rules that options are made of. */
export const is: {
  /** Any value. */
  readonly anything: Rule;
  /** `true` or `false`. */
  readonly boolean: Rule;
  /** A string. */
  readonly string: Rule;
  /** A function. */
  readonly function: Rule;
  /** An object, and not `null`. */
  readonly object: Rule;
  /** A whole number of 0 or more, or `Infinity`. */
  readonly count: Rule;
  /** Milliseconds above 0, or `Infinity`. */
  readonly duration: Rule;
  /** A whole number from `min` to `max`. */
  between(min: number, max: number): Rule;
  /** One of `values`. */
  oneOf(...values: unknown[]): Rule;
  /** An array in which each item passes `rule`. */
  listOf(rule: Rule): Rule;
  /** Whatever passes one of `rules`. */
  either(...rules: Rule[]): Rule;
} = {
  anything: () => undefined,
  boolean: typed("boolean", "true or false"),
  string: typed("string", "a string"),
  function: typed("function", "a function"),
  object: typed("object", "an object"),
  count: (value) =>
    value === Infinity || (Number.isInteger(value) && (value as number) >= 0)
      ? undefined
      : "a whole number of 0 or more, or Infinity",
  duration: (value) =>
    typeof value === "number" && value > 0 ? undefined : "milliseconds above 0, or Infinity",
  between: (min, max) => (value) =>
    Number.isInteger(value) && (value as number) >= min && (value as number) <= max
      ? undefined
      : `a whole number from ${min} to ${max}`,
  oneOf: (...values) => (value) =>
    values.includes(value) ? undefined : values.map(show).join(" or "),
  listOf: (rule) => (value) => {
    if (!Array.isArray(value)) return "an array";
    const expected = value.map((item) => rule(item)).find(Boolean);
    return expected && `an array where each item is ${expected}`;
  },
  either: (...rules) => (value) => {
    const expected = rules.map((rule) => rule(value));
    return expected.every(Boolean) ? expected.join(", or ") : undefined;
  },
};

/** Refuses unknown options and bad values by name, so that none is ignored in silence. */
export function checkOptions(
  caller: string,
  options: object,
  rules: Readonly<Record<string, Rule>>,
): void {
  if (typeof options !== "object" || options === null) {
    throw new UsageError("invalid_option", `${caller}: expected options, not ${show(options)}.`);
  }
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined) continue;
    if (!Object.hasOwn(rules, name)) {
      const known = Object.keys(rules);
      const hint = didYouMean(name, known, `The options are ${known.join(", ")}.`);
      throw new UsageError("invalid_option", `${caller}: there is no option "${name}".${hint}`);
    }
    const expected = rules[name](value);
    if (expected) {
      const message = `${caller}: "${name}" must be ${expected}, not ${show(value)}.`;
      throw new UsageError("invalid_option", message);
    }
  }
}

/** The options that `rules` covers, for handing a part of a flat options object on. */
export function pickOptions<Options>(options: NoInfer<Options>, rules: Rules<Options>): Options {
  const picked: Partial<Options> = {};
  for (const name of Object.keys(rules) as (keyof Options)[]) {
    if (options[name] !== undefined) picked[name] = options[name];
  }
  return picked as Options;
}

function show(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "function") return "a function";
  if (Array.isArray(value)) return `[${value.slice(0, 8).map(show).join(", ")}]`;
  return typeof value === "object" && value !== null ? "an object" : String(value);
}
