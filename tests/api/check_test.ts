import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { findBreaks } from "../../tools/api/breaks.ts";
import { describeExports } from "../../tools/api/exports.ts";
import { describeApp } from "../../tools/api/flags.ts";
import { scratch } from "../support/processes.ts";

const MODULE = `
  interface Base { host?: string }
  export interface ServeOptions extends Base { port: number; open?(id: number): void }
  export function serve(options: ServeOptions, more?: { fast?: boolean }): Server {}
  export class Server { #secret = 1; readonly port: number; close(): Promise<void> {} }
  class Coded<Code> extends Error { readonly code: Code }
  export class ServeError extends Coded<"closed" | "timeout"> {}
  class Handle { constructor(fd: number) {} }
  export type { Handle };
  export class Client { constructor(url: string) {} }
  export const Flag = { READ: 1 } as const;
`;

const BREAKING = {
  "an export is removed": ["export function serve", "function serve", /serve is a value/],
  "an inherited option is renamed": ["host?", "hostname?", /ServeOptions\.host\?/],
  "an option becomes required": ["host?", "host", /ServeOptions\.host\?/],
  "a required option is added": ["port: number;", "port: number; key: string;", /newly.*\.key/],
  "an inline option is removed": ["fast?: boolean", "", /serve\(#2\)\.fast/],
  "a handler's argument changes": ["id: number", "id: string", /open\?\(number\)/],
  "a method's result changes": ["Promise<void>", "void", /Server\.close/],
  "a method needs an argument": ["close()", "close(code: number)", /Server\.close/],
  "a member becomes private": ["readonly port", "private readonly port", /Server\.port/],
  "a constructor changes": ["url: string", "url: URL", /Client static\(string\)/],
  "an error code is renamed": ['"timeout"', '"late"', /code may be "timeout"/],
  "a constant changes": ["READ: 1", "READ: 2", /Flag\.READ: 1/],
};

const HARMLESS = {
  "an export is added": ["export const", "export const MORE = 1; export const"],
  "an option is added": ["host?: string", "host?: string; path?: string"],
  "an inline option is added": ["fast?: boolean", "fast?: boolean; safe?: boolean"],
  "an optional argument is added": ["close()", "close(code?: number)"],
  "a method is added": ["close()", "ref(): void {} close()"],
  "an error code is added": ['"timeout"', '"timeout" | "refused"'],
  "a parameter is renamed": ["id: number", "key: number"],
  "a constructor that is out of reach changes": ["fd: number", "fd: string"],
  "a private member is renamed": ["#secret", "#other"],
};

Deno.test("the check of exports", async (test) => {
  using folder = scratch();
  const edits = Object.entries({ frozen: ["", ""], ...BREAKING, ...HARMLESS });
  const paths = Object.fromEntries(edits.map(([name, [from, to]], index) => {
    assert.ok(MODULE.includes(from), name);
    writeFileSync(`${folder.path}/${index}.ts`, MODULE.replace(from, to));
    return [name, `${folder.path}/${index}.ts`];
  }));
  const facts = describeExports(Object.keys(paths), paths);
  const breaks = (name) => findBreaks(facts.get("frozen"), facts.get(name));
  for (const [name, [, , report]] of Object.entries(BREAKING)) {
    await test.step(`fails when ${name}`, () => assert.match(breaks(name).join("\n"), report));
  }
  for (const name of Object.keys(HARMLESS)) {
    await test.step(`passes when ${name}`, () => assert.deepEqual(breaks(name), []));
  }
});

Deno.test("the check of an app fails for what is lost, and passes what is added", async () => {
  using folder = scratch();
  mkdirSync(`${folder.path}/demo`);
  const describe = (commands, flags) => {
    const cli = JSON.stringify(import.meta.resolve("../../apps/cli.ts"));
    const call = `parseFlags("Usage: demo ${commands}", ${JSON.stringify(flags)})`;
    writeFileSync(`${folder.path}/demo/main.ts`, `import { parseFlags } from ${cli}; ${call};`);
    return describeApp(`${folder.path}/demo/main.ts`);
  };
  const port = { type: "string", short: "p", default: "80" }, json = { type: "boolean" };
  const frozen = await describe("get|put", { port, json });
  const grown = await describe("get|put|list", { port, json, quiet: json });
  assert.deepEqual(findBreaks(frozen, grown), []);
  const shrunk = await describe("get", { port: { type: "string", default: "81" } });
  assert.deepEqual(findBreaks(frozen, shrunk).map((line) => line.split(": ")[1]), [
    "demo --json",
    'demo --port defaults to "80"',
    "demo --port is also -p",
    "demo put",
  ]);
});
