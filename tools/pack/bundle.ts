import { dirname, join, resolve } from "node:path";
import { type Plugin, rollup } from "rollup";
import type { Package } from "../workspace.ts";
import type { Compiled } from "./compile.ts";

/** A module names itself or a neighbour in these ways, to start it in a Worker. */
const MODULE_URL = /(?<!^\s*(?:\*|\/\/).*|'[^'\n]*)import\.meta\.(?:url|resolve\("(\.[^"]+)"\))/gm;

/** The name, less `.js`, of the module that a subpath of `exports` leads to. */
export function entryName(subpath: string): string {
  return subpath === "." ? "mod" : subpath.slice(2).replaceAll("/", "-");
}

/**
 * Joins a package's modules into a few, as start-up time goes by their number. Other packages stay
 * imports, and what two entries share goes in one chunk, so no class exists twice. What the source
 * imports lazily stays lazy. Nothing is minified, and classes keep their names.
 */
export async function bundle(
  { folder, exports }: Package,
  compiled: Map<string, Compiled>,
): Promise<Map<string, string>> {
  const sources: Plugin = {
    name: "sources",
    resolveId(specifier, importer) {
      if (compiled.has(specifier)) return specifier;
      return specifier.startsWith(".") ? resolve(dirname(importer!), specifier) : false;
    },
    load(path) {
      return compiled.get(path)!.code.replace(MODULE_URL, (_, neighbour?: string) => {
        const id = neighbour ? resolve(dirname(path), neighbour) : path;
        const chunk = this.emitFile({ type: "chunk", id, preserveSignature: "strict" });
        return `import.meta.ROLLUP_FILE_URL_${chunk}`;
      });
    },
  };
  await using build = await rollup({
    input: Object.fromEntries(
      Object.entries(exports).map(([subpath, file]) => [entryName(subpath), join(folder, file)]),
    ),
    plugins: [sources],
    // Pages send functions to the browser as text, so a body must stay as it was written.
    treeshake: false,
    onwarn({ code, message }) {
      if (code !== "CIRCULAR_DEPENDENCY" && code !== "EMPTY_BUNDLE") throw new Error(message);
    },
  });
  const { output } = await build.generate({
    chunkFileNames: "chunks/[name].js",
    hoistTransitiveImports: false,
    minifyInternalExports: false,
  });
  return new Map(output.flatMap((it) => it.type === "chunk" ? [[it.fileName, it.code]] : []));
}
