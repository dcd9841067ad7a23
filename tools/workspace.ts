/** The packages of this repository, as their `deno.json` files describe them. */

import { globSync, readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

/** The root of the repository. */
export const ROOT: string = fileURLToPath(new URL("..", import.meta.url));

/** One folder under `packages/`. */
export interface Package {
  /** Such as `ws`. */
  id: string;
  /** Such as `@netrole/ws`. */
  name: string;
  version: string;
  license: string;
  folder: string;
  /** From a subpath to its source file. */
  exports: Record<string, string>;
  /** From a bare name to its `npm:` specifier. */
  imports: Record<string, string>;
  /** The absolute paths of its TypeScript, less the tests. */
  sources: string[];
}

/** Every package, by name. */
export const PACKAGES: Package[] = globSync("packages/*/deno.json", { cwd: ROOT }).sort()
  .map((path) => {
    const folder = join(ROOT, dirname(path));
    const sources = globSync("**/*.ts", { cwd: folder }).sort()
      .filter((file) => !file.endsWith("_test.ts")).map((file) => join(folder, file));
    const config = JSON.parse(readFileSync(join(ROOT, path), "utf8"));
    return { imports: {}, ...config, id: basename(folder), folder, sources };
  });

/** Runs this Deno at the root, and resolves with its exit code. */
export async function deno(...args: string[]): Promise<number> {
  return (await new Deno.Command(Deno.execPath(), { args, cwd: ROOT }).spawn().status).code;
}
