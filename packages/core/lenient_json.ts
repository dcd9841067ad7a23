import { NetroleError } from "./errors.ts";

/** A value, and the line where it starts. A number stays as it was written, so no digit is lost. */
export type JsonNode =
  & { readonly line: number }
  & (
    | { readonly type: "object"; readonly members: readonly JsonMember[] }
    | { readonly type: "array"; readonly items: readonly JsonNode[] }
    | { readonly type: "string" | "number" | "boolean" | "null"; readonly text: string }
  );

/** One key of an object. A key that is repeated is a member each time. */
export interface JsonMember {
  /** The key. */
  readonly key: string;
  /** The key's line, from 1. */
  readonly line: number;
  /** Its value. */
  readonly value: JsonNode;
}

/** Text that is not JSON, even leniently. The message leaves the position to the caller. */
export class JsonSyntaxError extends NetroleError<"invalid_json"> {
  /** The line of the fault, from 1. */
  readonly line: number;

  /** Makes an error about `line`. */
  constructor(line: number, message: string) {
    super("invalid_json", message);
    this.line = line;
  }
}

const MAX_DEPTH = 64;
const LITERAL = /-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y;
const LINE_END = /\r\n?|\n/y;
const FILLER = /[^\S\r\n]+|#[^\r\n]*/y;
// deno-lint-ignore no-control-regex
const PLAIN = /[^"\\\x00-\x08\x0a-\x1f]+/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;

/**
 * Parses JSON as people write it: with `#` comments, trailing commas, repeated keys, any line ends
 * and a byte-order mark. Bytes are UTF-8, or UTF-16 with a mark. It returns nothing if the text has
 * only comments and space.
 */
export function parseLenientJson(source: string | Uint8Array): JsonNode | undefined {
  return new Parser(typeof source === "string" ? source : decode(source)).document();
}

function decode(bytes: Uint8Array): string {
  const mark = bytes[0] << 8 | bytes[1];
  // Not fatal: a comment in an old encoding does no harm, and strings are checked as they are read.
  return new TextDecoder(mark === 0xfffe ? "utf-16le" : mark === 0xfeff ? "utf-16be" : "utf-8")
    .decode(bytes);
}

class Parser {
  readonly #text: string;
  #at = 0;
  #line = 1;

  constructor(text: string) {
    this.#text = text;
  }

  document(): JsonNode | undefined {
    if (this.#peek() === undefined) return undefined;
    const root = this.#value(0);
    if (this.#peek() !== undefined) throw this.#expected("the end of the file");
    return root;
  }

  #value(depth: number): JsonNode {
    const first = this.#peek();
    const line = this.#line;
    if (depth > MAX_DEPTH) throw this.#fault(`Values are nested more than ${MAX_DEPTH} deep.`);
    if (first === '"') return { type: "string", line, text: this.#string() };
    if (first === "{") {
      return { type: "object", line, members: this.#list("}", () => this.#member(depth + 1)) };
    }
    if (first === "[") {
      return { type: "array", line, items: this.#list("]", () => this.#value(depth + 1)) };
    }
    const text = this.#match(LITERAL);
    if (!text) throw this.#expected("a value, such as text in double quotes");
    return {
      type: text === "null" ? "null" : /^[tf]/.test(text) ? "boolean" : "number",
      line,
      text,
    };
  }

  #list<Item>(close: string, item: () => Item): Item[] {
    const items: Item[] = [];
    const what = `"," or the "${close}" for the "${this.#text[this.#at++]}" on line ${this.#line}`;
    while (this.#peek() !== close) {
      items.push(item());
      if (this.#peek() === ",") this.#at++;
      else if (this.#peek() !== close) throw this.#expected(what);
    }
    this.#at++;
    return items;
  }

  #member(depth: number): JsonMember {
    if (this.#peek() !== '"') throw this.#expected("a key in double quotes");
    const line = this.#line;
    const key = this.#string();
    if (this.#peek() !== ":") throw this.#expected(`":" after ${JSON.stringify(key)}`);
    this.#at++;
    return { key, line, value: this.#value(depth) };
  }

  #string(): string {
    let text = "";
    for (this.#at++; this.#text[this.#at] !== '"';) {
      const plain = this.#match(PLAIN);
      const escape = plain ? undefined : this.#match(ESCAPE);
      if (plain?.includes("\ufffd")) {
        throw this.#fault("This is not UTF-8. Save the file as UTF-8.");
      }
      if (plain || escape) text += plain ?? JSON.parse(`"${escape}"`);
      else if (this.#text[this.#at] !== "\\") throw this.#expected("the string's closing quote");
      else throw this.#fault("There is no such escape. Write a backslash as \\\\.");
    }
    this.#at++;
    return text;
  }

  /** The next character that is neither space nor comment. */
  #peek(): string | undefined {
    while (true) {
      if (this.#match(LINE_END)) this.#line++;
      else if (!this.#match(FILLER)) return this.#text[this.#at];
    }
  }

  #match(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#at;
    const text = pattern.exec(this.#text)?.[0];
    if (text) this.#at += text.length;
    return text;
  }

  #expected(what: string): JsonSyntaxError {
    const rest = this.#text.slice(this.#at, this.#at + 24);
    const [shown] = rest.split(/[\r\n]/);
    const found = shown ? JSON.stringify(shown) : `the end of the ${rest ? "line" : "file"}`;
    const hint = /^\/[/*]/.test(rest) ? ' A comment starts with "#".' : "";
    return this.#fault(`Expected ${what}, but found ${found}.${hint}`);
  }

  #fault(message: string): JsonSyntaxError {
    return new JsonSyntaxError(this.#line, message);
  }
}
