/**
 * Runs `deno doc --lint` on every entry point. It sees them all at once: alone, it calls a type
 * private that a sibling exports. The first run is not shown `/internal`, so a public signature
 * that names a type from there is an error, as it is for a user.
 */

import { join } from "node:path";
import { deno, PACKAGES } from "./workspace.ts";

function lint(withInternal: boolean): Promise<number> {
  const entries = PACKAGES.flatMap(({ folder, exports }) =>
    Object.entries(exports).filter(([path]) => withInternal || !path.startsWith("./internal"))
      .map(([, file]) => join(folder, file))
  );
  return deno("doc", "--lint", "--quiet", ...entries);
}

Deno.exit(await lint(false) || await lint(true));
