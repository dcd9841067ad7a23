/** Lists the examples, or runs one. Each is a folder here with a `main.ts`. */

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { FlagError, parseFlags, runApp } from "../apps/cli.ts";

const USAGE = `
Usage: deno task example        List the examples
       deno task example NAME   Run one, or a whole group such as http-server`;

const mainOf = (name: string): URL => new URL(`${name}/main.ts`, import.meta.url);
const summaryOf = (name: string): string =>
  /^\/\*\* (.*) \*\//.exec(readFileSync(mainOf(name), "utf8"))?.[1] ?? "";

await runApp("example", async () => {
  const { positionals: [wanted, ...more] } = parseFlags(USAGE, {});
  if (more.length > 0) throw new FlagError("Name one example.");
  const names = readdirSync(import.meta.dirname!).filter((it) => existsSync(mainOf(it))).sort();
  if (wanted === undefined) {
    const width = Math.max(...names.map(({ length }) => length));
    for (const name of names) console.log(`${name.padEnd(width)}  ${summaryOf(name)}`);
    return;
  }
  const chosen = names.includes(wanted)
    ? [wanted]
    : names.filter((it) => it.startsWith(`${wanted}-`));
  if (chosen.length === 0) {
    throw new FlagError(`There is no example "${wanted}". \`deno task example\` lists them.`);
  }
  for (const name of chosen) {
    if (chosen.length > 1) console.log(`\n# ${name}`);
    await import(mainOf(name).href);
  }
});
