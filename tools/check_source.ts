/** Type-checks all source. Tests carry no annotations and are left out. */

import { globSync } from "node:fs";
import { fileURLToPath } from "node:url";

const cwd: string = fileURLToPath(new URL("..", import.meta.url));
const sources: string[] = globSync([
  "packages/**/*.ts",
  "{apps,examples}/**/*.ts",
  "{tools,tests/types}/**/*.ts",
], {
  cwd,
})
  .filter((path) => !path.endsWith("_test.ts"));

const args: string[] = ["check", "--quiet", ...sources];
Deno.exit((await new Deno.Command(Deno.execPath(), { args, cwd }).spawn().status).code);
