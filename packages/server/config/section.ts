import { statSync } from "node:fs";
import { resolve } from "node:path";
import { nearest } from "@netrole/core/internal";
import type { JsonNode } from "@netrole/core/internal/json";
import { ConfigError, type ConfigPlace, type ConfigWarning, warningAt } from "./problems.ts";

/** What the sections of one configuration share. */
export interface Reading {
  readonly directory: string;
  readonly dataDirectory: string;
  readonly warnings: ConfigWarning[];
  /** Where each vhost, mount and protocol was written. */
  readonly places: WeakMap<object, ConfigPlace>;
}

/** A key and its value. */
export interface Entry extends ConfigPlace {
  readonly key: string;
  readonly value: JsonNode;
}

/** Keys that protect something. Serving without one is worse than not starting. */
const PROTECTIVE =
  /ssl|tls|cert|cipher|ecdh|auth|^(sts|[ug]id|user(name)?|group(name)?|interface|unix-socket.*|noipv6|ipv6only)$/i;
/** The longest wait that timers take, in seconds. */
const MAX_SECONDS = 2_000_000;

/** One object of a configuration. It learns its valid keys by being asked for them. */
export class Section {
  readonly reading: Reading;
  readonly place: ConfigPlace;
  readonly entries: readonly Entry[];
  readonly #known = new Set<string>();

  /** Joins the objects that are the values of `sources`, each alone or in a list. */
  constructor(reading: Reading, place: ConfigPlace, sources: readonly Entry[]) {
    this.reading = reading;
    this.place = place;
    this.entries = sources.flatMap(itemsOf).flatMap((source) => {
      if (source.value.type !== "object") throw mismatch(source, "an object, or a list of objects");
      return source.value.members.map((member) => ({ ...member, file: source.file }));
    });
  }

  /** Every use of a key, under any of its spellings. */
  all(...keys: string[]): Entry[] {
    for (const key of keys) this.#known.add(key);
    return this.entries.filter(({ key }) => keys.includes(key));
  }

  /** The last use of a key, which is the one that counts. */
  last(...keys: string[]): Entry | undefined {
    return this.all(...keys).at(-1);
  }

  /** The last use of a key that must be there. */
  required(key: string, why: string): Entry {
    const entry = this.last(key);
    if (entry) return entry;
    const typo = this.entries.find((it) => !this.#known.has(it.key) && nearest(it.key, [key]));
    if (typo) fail(typo, `is not a key, and ${why}. Did you mean "${key}"?`);
    return fail({ ...this.place, key }, `is missing, and ${why}.`);
  }

  /** The objects under `key`, as one. */
  merged(key: string): Section {
    return new Section(this.reading, this.last(key) ?? this.place, this.all(key));
  }

  /** The objects under `key`, one by one. */
  each(key: string): Section[] {
    return this.all(key).flatMap(itemsOf).map((item) => new Section(this.reading, item, [item]));
  }

  textOf(entry: Entry): string {
    const { value } = entry;
    if (!("text" in value) || value.type === "null" || value.text.includes("\0")) {
      throw mismatch(entry, "text");
    }
    return value.text.replaceAll("_lws_ddir_", () => this.reading.dataDirectory);
  }

  /** Text that cannot be empty. */
  text(key: string): string | undefined {
    const entry = this.last(key);
    return entry && (this.textOf(entry) || fail(entry, "is empty. Give a value, or remove it."));
  }

  integerOf(entry: Entry, min: number, max: number): number {
    const text = this.textOf(entry).trim();
    if (/^[+-]?\d+$/.test(text) && +text >= min && +text <= max) return +text;
    throw mismatch(entry, `a whole number from ${min} to ${max}`);
  }

  integer(key: string, min = 0, max = 2 ** 32 - 1): number | undefined {
    const entry = this.last(key);
    return entry && this.integerOf(entry, min, max);
  }

  /** Seconds, as milliseconds. */
  duration(...keys: string[]): number | undefined {
    const entry = this.last(...keys);
    return entry && this.integerOf(entry, 0, MAX_SECONDS) * 1000;
  }

  /** lwsws takes any other word as off, which would hide a misspelt "on". */
  switch(...keys: string[]): boolean | undefined {
    const entry = this.last(...keys);
    if (!entry) return undefined;
    const text = this.textOf(entry).trim();
    if (/^(0+|off|no|false|)$/i.test(text)) return false;
    if (/^(-?\d+|on|yes|true)$/i.test(text)) return true;
    throw mismatch(entry, '"1", "on", "yes" or "true", or "0", "off", "no" or "false"');
  }

  path(key: string): string | undefined {
    const text = this.text(key);
    return text && resolve(this.reading.directory, text);
  }

  /** The path of a file that must exist. */
  file(key: string): string | undefined {
    const path = this.path(key);
    try {
      if (!path || !statSync(path).isDirectory()) return path;
    } catch (error) {
      this.fail(
        key,
        `names ${path}, which cannot be read (${(error as { code?: string }).code ?? error}).`,
      );
    }
    return this.fail(key, `names ${path}, which is a folder. Name a file.`);
  }

  /** The names and texts under `key`. */
  dictionary(key: string): Record<string, string> {
    return Object.fromEntries(this.merged(key).entries.map((it) => [it.key, this.textOf(it)]));
  }

  /** Text that goes into a header. */
  fieldValueOf(entry: Entry): string {
    const text = this.textOf(entry);
    if (/[^\t -~\x80-\xff]/.test(text)) throw mismatch(entry, "one line of Latin-1 text");
    return text.trim();
  }

  headers(): [string, string][] {
    return this.merged("headers").entries.map((entry) => {
      const name = entry.key.replace(/:$/, "");
      if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name)) fail(entry, "is not a valid name for a header.");
      return [name, this.fieldValueOf(entry)];
    });
  }

  fail(key: string, text: string): never {
    return fail(this.last(key) ?? { ...this.place, key }, text);
  }

  warn({ file, line, key }: ConfigPlace, text: string): void {
    this.reading.warnings.push(warningAt({ file, line, key }, `"${key}" ${text}`));
  }

  /** Warns of each use of `keys`. */
  ignore(why: string, ...keys: string[]): void {
    for (const entry of this.all(...keys)) this.warn(entry, `is ignored: ${why}.`);
  }

  /** Deals with the keys that nothing asked for, and records where `result` came from. */
  finish<Result extends object>(where: string, result: Result): Result {
    for (const entry of this.entries) {
      if (this.#known.has(entry.key)) continue;
      const guess = nearest(entry.key, this.#known);
      const hint = guess ? ` Did you mean "${guess}"?` : "";
      if (PROTECTIVE.test(entry.key) || PROTECTIVE.test(guess ?? "")) {
        fail(
          entry,
          `is not a key ${where}, so it would protect nothing.${hint || " Move or remove it."}`,
        );
      }
      this.warn(entry, `is ignored: it is not a key ${where}.${hint}`);
    }
    const { file, line, key } = this.place;
    this.reading.places.set(result, { file, line, key });
    return result;
  }
}

/** Stops with an error that starts with the key. */
export function fail({ file, line, key }: ConfigPlace, text: string): never {
  throw new ConfigError({ file, line, key }, `"${key}" ${text}`);
}

function itemsOf(entry: Entry): Entry[] {
  if (entry.value.type !== "array") return [entry];
  return entry.value.items.map((value) => ({ ...entry, line: value.line, value }));
}

function mismatch({ file, line, key, value }: Entry, expected: string): ConfigError {
  const found = "text" in value ? JSON.stringify(value.text.slice(0, 80)) : `an ${value.type}`;
  return new ConfigError({ file, line, key }, `"${key}" must be ${expected}, not ${found}.`);
}
