import { nearest } from "@netrole/core/internal";
import type { JsonMember, JsonNode } from "@netrole/core/internal/json";
import type { PolicyPlace, PolicyWarning } from "./model.ts";
import { PolicyError, quote, suggest, warningAt } from "./problems.ts";
import { type Pattern, type RecordShape, type Shape, takesNumbers } from "./shapes.ts";

/** Unknown keys that look as if they protect something. Going on without one is not safe. */
const PROTECTIVE = /tls|ssl|cert|trust|auth|socks/i;
const MAX_WARNINGS = 1000;

/** An object with no prototype, so that no name in a policy is special. */
export function dictionary<Value>(...sources: (object | undefined)[]): Record<string, Value> {
  return Object.assign(Object.create(null), ...sources);
}

/** Checks the JSON of one file against a shape, and remembers where each value was. */
export class Reader {
  readonly warnings: PolicyWarning[] = [];
  readonly #source: string;
  readonly #lines = new Map<string, number>();

  constructor(source: string) {
    this.#source = source;
  }

  /** Whether this file has a value at `path`. */
  has(path: string): boolean {
    return this.#lines.has(path);
  }

  /** Stops with an error about the value at `path`. */
  fail(path: string, text: string): never {
    throw new PolicyError(this.#place(path), text);
  }

  /** Adds a warning about the value at `path`. */
  warn(path: string, text: string): void {
    const place = this.#place(path);
    if (this.warnings.push(warningAt(place, text)) <= MAX_WARNINGS) return;
    this.fail(path, `More than ${MAX_WARNINGS} keys have no effect. Is this file a policy?`);
  }

  /** The plain value of `node`. Named values become one dictionary. */
  read(shape: Shape, node: JsonNode, path: string, line: number = node.line): unknown {
    this.#lines.set(path, line);
    const text = "text" in node && node.type !== "null" ? node.text : undefined;
    switch (shape.kind) {
      case "anything":
        return null;
      case "flag":
        // libwebsockets takes "true" and 1 as false, so neither reading of them would be safe.
        return node.type === "boolean"
          ? text === "true"
          : this.#mismatch(path, node, "true or false, without quotes");
      case "integer": {
        const value = node.type === "number" || /^\d+$/.test(text ?? "") ? Number(text) : NaN;
        if (Number.isInteger(value) && value >= shape.min && value <= shape.max) return value;
        return this.#mismatch(path, node, `a whole number from ${shape.min} to ${shape.max}`);
      }
      case "text":
      case "header": {
        const typed = node.type === "string" || (node.type === "number" && takesNumbers(shape));
        if (text === undefined || !typed || !shape.pattern.test(text)) {
          return this.#mismatch(path, node, shape.expected);
        }
        return shape.kind === "text" ? text : text.trimEnd().replace(/:$/, "").toLowerCase();
      }
      case "choice":
        if (text === undefined) return this.#mismatch(path, node, "text");
        if (shape.values.includes(text)) return text;
        return this.fail(
          path,
          `${quote(text)} is not supported. ${suggest(text, shape.values)}`,
        );
      case "list":
        if (node.type !== "array") return this.#mismatch(path, node, "an array");
        if (node.items.length < shape.least) this.fail(path, "This needs at least one item.");
        return node.items.map((item, index) => this.read(shape.item, item, `${path}[${index}]`));
      case "named":
        return this.#named(shape, node, path);
      case "record":
        return this.#record(shape, this.#members(node, path), path);
    }
  }

  #named(shape: Pattern & { value: Shape }, node: JsonNode, path: string): unknown {
    const values = dictionary();
    for (const item of node.type === "array" ? node.items : [node]) {
      for (const { key, line, value } of this.#members(item, path)) {
        const at = `${path}.${key}`;
        this.#lines.set(at, line);
        if (!shape.pattern.test(key)) this.fail(at, `${quote(key)} is not ${shape.expected}.`);
        if (key in values) this.warn(at, `${quote(key)} is given again. The last one counts.`);
        values[key] = this.read(shape.value, value, at, line);
      }
    }
    return values;
  }

  #record(shape: RecordShape, members: readonly JsonMember[], path: string): unknown {
    const { keys, aliases = {}, required = [], shorthand } = shape;
    if (shorthand && members.length === 1 && !Object.hasOwn(keys, members[0].key)) {
      const [{ key, line, value }] = members;
      members = [
        { key: shorthand[0], line, value: { type: "string", line, text: key } },
        { key: shorthand[1], line, value },
      ];
    }
    const values = dictionary();
    for (const { key: spelling, line, value } of members) {
      const key = Object.hasOwn(aliases, spelling) ? aliases[spelling] : spelling;
      const at = path ? `${path}.${key}` : key;
      this.#lines.set(at, line);
      if (!Object.hasOwn(keys, key)) {
        this.#unknown(at, key, Object.keys(keys));
        continue;
      }
      const { shape, ignored } = keys[key];
      const read = this.read(shape, value, at, line);
      if (ignored) {
        const asksNothing = read === false || (Array.isArray(read) && read.length === 0);
        if (!asksNothing) this.warn(at, `${quote(key)} is ignored: ${ignored}.`);
        continue;
      }
      if (key in values) this.warn(at, `${quote(key)} is given again. The last one counts.`);
      values[key] = read;
    }
    const missing = required.find((key) => !(key in values));
    return missing ? this.fail(path, `"${missing}" is missing.`) : values;
  }

  /** libwebsockets skips unknown keys, so its files may have them. A likely mistake still stops. */
  #unknown(path: string, key: string, known: string[]): void {
    const guess = key.length > 100 ? undefined : nearest(key, known);
    // Any two short words are near each other.
    if (guess && (guess.length > 2 || guess === key.toLowerCase())) {
      this.fail(path, `There is no key ${quote(key)}. Did you mean "${guess}"?`);
    }
    if (PROTECTIVE.test(key)) {
      this.fail(path, `There is no key ${quote(key)} here, so it would protect nothing.`);
    }
    this.warn(path, `${quote(key)} is ignored: there is no such key here.`);
  }

  #members(node: JsonNode, path: string): readonly JsonMember[] {
    if (node.type === "object") return node.members;
    this.#lines.set(path, node.line);
    return this.#mismatch(path, node, "an object");
  }

  #mismatch(path: string, node: JsonNode, expected: string): never {
    // An entry of "certs" may be a private key, which must not reach a log.
    const found = path.startsWith("certs.")
      ? "this"
      : !("text" in node)
      ? `an ${node.type}`
      : node.type === "string"
      ? quote(node.text)
      : node.text.slice(0, 60);
    return this.fail(path, `Expected ${expected}, not ${found}.`);
  }

  /** The line of `path`, or of the nearest value around it that this file has. */
  #place(path: string): PolicyPlace {
    let around = path;
    while (around && !this.#lines.has(around)) {
      around = around.slice(0, Math.max(0, around.lastIndexOf(".")));
    }
    return { source: this.#source, line: this.#lines.get(around) ?? 1, path };
  }
}
