/**
 * Holds the public API and the apps' flags to the snapshot in `tests/api/snapshot`. It fails when
 * something there is removed or changed, and allows additions. `--write` rewrites the snapshot.
 */

import { globSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { parseArgs } from "node:util";
import { PACKAGES, ROOT } from "../workspace.ts";
import { findBreaks } from "./breaks.ts";
import { describeExports } from "./exports.ts";
import { describeApp } from "./flags.ts";

const SNAPSHOT: string = join(ROOT, "tests/api/snapshot");

/** The facts of the tree as it is, by the name of their file in the snapshot. */
async function describeTree(): Promise<Map<string, string[]>> {
  const paths = Object.fromEntries(
    PACKAGES.flatMap(({ name, folder, exports }) =>
      Object.entries(exports).map(([path, file]) => [name + path.slice(1), join(folder, file)])
    ),
  );
  const entries = Object.keys(paths).filter((it) => !it.includes("/internal"));
  const files = new Map<string, string[]>();
  for (const [entry, facts] of describeExports(entries, paths)) {
    files.set(`${entry.split("/").slice(1).join(".")}.txt`, facts);
  }
  for (const main of globSync("apps/*/main.ts", { cwd: ROOT })) {
    files.set(`app.${basename(dirname(main))}.txt`, await describeApp(join(ROOT, main)));
  }
  return files;
}

const { values } = parseArgs({ args: Deno.args, options: { write: { type: "boolean" } } });
const current: Map<string, string[]> = await describeTree();

if (values.write) {
  rmSync(SNAPSHOT, { recursive: true, force: true });
  mkdirSync(SNAPSHOT);
  for (const [name, facts] of current) writeFileSync(join(SNAPSHOT, name), `${facts.join("\n")}\n`);
} else {
  const breaks = readdirSync(SNAPSHOT).sort().flatMap((name) => {
    const frozen = readFileSync(join(SNAPSHOT, name), "utf8").split(/\r?\n/).filter(Boolean);
    return findBreaks(frozen, current.get(name) ?? []).map((line) => `${name}: ${line}`);
  });
  if (breaks.length > 0) {
    const advice = "Users depend on these. Restore them, or for a major release: deno task api";
    console.error("%s", [...breaks, advice].join("\n"));
    Deno.exit(1);
  }
}
