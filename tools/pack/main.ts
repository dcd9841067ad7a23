/**
 * Writes an npm tarball of each package to `dist/`, or to the folder given. `deno pack` leaves
 * sibling packages out of `dependencies`, and keeps a module for each source file.
 */

import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { create } from "tar";
import { PACKAGES, ROOT } from "../workspace.ts";
import { compile, type Compiled } from "./compile.ts";
import { contents } from "./contents.ts";

const destination: string = resolve(Deno.args[0] ?? join(ROOT, "dist"));
const compiled: Map<string, Compiled> = compile(PACKAGES);
const staging: string = mkdtempSync(join(tmpdir(), "netrole-pack-"));
mkdirSync(destination, { recursive: true });
try {
  for (const it of PACKAGES) {
    const files = await contents(it, compiled);
    const cwd = join(staging, it.id);
    for (const [path, text] of files) {
      mkdirSync(dirname(join(cwd, path)), { recursive: true });
      writeFileSync(join(cwd, path), text);
    }
    const file = join(destination, `netrole-${it.id}-${it.version}.tgz`);
    // With no owner and no time in it, the same source gives the same bytes.
    const options = { cwd, file, prefix: "package", gzip: true, portable: true, noMtime: true };
    create({ ...options, sync: true }, [...files.keys()].sort());
    console.log(file);
  }
} finally {
  rmSync(staging, { recursive: true });
}
