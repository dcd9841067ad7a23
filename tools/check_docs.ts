/**
 * Runs `deno doc --lint` on every public entry point. It sees them all at once: alone, it calls a
 * type private that a sibling exports. It is not shown `/internal`, so a public signature that
 * names a type from there is an error, as it is for a user.
 */

import { join } from "node:path";
import { deno, PACKAGES } from "./workspace.ts";

const entries: string[] = PACKAGES.flatMap(({ folder, exports }) =>
  Object.entries(exports).filter(([subpath]) => !subpath.startsWith("./internal"))
    .map(([, file]) => join(folder, file))
);
Deno.exit(await deno("doc", "--lint", "--quiet", ...entries));
