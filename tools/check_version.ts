/** Fails unless every package has the version of the tag given, such as `v1.2.3`. */

import { type Package, PACKAGES } from "./workspace.ts";

const tag: string = Deno.args[0];
const others: Package[] = PACKAGES.filter(({ version }) => `v${version}` !== tag);
for (const { name, version } of others) {
  console.error(`${name} is at ${version}, but the tag is ${tag}. Set it in its deno.json.`);
}
Deno.exit(others.length > 0 ? 1 : 0);
