/** Describes an app's commands and flags, as facts of one line each. */

import { basename, dirname, join } from "node:path";
import type { Flags } from "../../apps/cli.ts";
import { ROOT } from "../workspace.ts";

const CLI: string = new URL("../../apps/cli.ts", import.meta.url).href;

/** Runs before the app, and prints on stderr the flags that its parser is given. */
const PRELOAD = `data:text/javascript,${
  encodeURIComponent(`import { declaredFlags } from ${JSON.stringify(CLI)};
    addEventListener("unload", () => console.error("%s", JSON.stringify(declaredFlags)));`)
}`;

/** The commands that `main`'s help lists, and the flags that each one really parses. */
export async function describeApp(main: string): Promise<string[]> {
  const app = basename(dirname(main));
  const { usage, flags } = await askForHelp(main, []);
  const facts = new Set(describeFlags(app, flags));
  // A command follows the app's name in a line of usage, or begins an indented line.
  const listed = new RegExp(`^(?:(?:Usage:| {6}) ${app} | {2})([a-z][a-z|-]*)(?= |$)`, "gm");
  for (const command of new Set([...usage.matchAll(listed)].flatMap((it) => it[1].split("|")))) {
    facts.add(`${app} ${command}`);
    // An app with flags of its own parses them once, for every command.
    if (Object.keys(flags).length > 0) continue;
    const own = (await askForHelp(main, [command])).flags;
    for (const fact of describeFlags(`${app} ${command}`, own)) facts.add(fact);
  }
  return [app, ...[...facts].sort()];
}

function describeFlags(command: string, flags: Flags): string[] {
  return Object.entries(flags).flatMap(([name, settings]) => {
    const { type, short, alias, multiple, default: fallback } = settings;
    const flag = `${command} --${name}`;
    return [
      type === "string" ? `${flag} VALUE` : flag,
      ...short ? [`${flag} is also -${short}`] : [],
      ...alias ? [`${flag} is also --${alias}`] : [],
      ...multiple ? [`${flag} may be repeated`] : [],
      ...fallback === undefined ? [] : [`${flag} defaults to ${JSON.stringify(fallback)}`],
    ];
  });
}

async function askForHelp(main: string, words: string[]): Promise<{ usage: string; flags: Flags }> {
  const run = ["run", "-A", "--quiet", "--config", join(ROOT, "deno.json"), "--preload", PRELOAD];
  const args = [...run, main, ...words, "--help"];
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), { args }).output();
  const [usage, said] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
  if (!success) throw new Error(`${[main, ...words].join(" ")} --help failed: ${said}`);
  return { usage, flags: JSON.parse(said.trim().split("\n").at(-1)!) };
}
