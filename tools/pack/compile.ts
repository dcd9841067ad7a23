import { join, resolve } from "node:path";
import ts from "typescript";
import type { Package } from "../workspace.ts";

/** What one source file compiles to. */
export interface Compiled {
  code: string;
  types: string;
}

/** Gives each source's JavaScript and declarations, by its path. `deno task check` checks them. */
export function compile(packages: Package[]): Map<string, Compiled> {
  const paths = Object.fromEntries(
    packages.flatMap(({ name, folder, exports }) =>
      Object.entries(exports).map((
        [subpath, file],
      ) => [name + subpath.slice(1), [join(folder, file)]])
    ),
  );
  const program = ts.createProgram(packages.flatMap((it) => it.sources), {
    target: ts.ScriptTarget.ESNext,
    module: ts.ModuleKind.Preserve,
    newLine: ts.NewLineKind.LineFeed,
    verbatimModuleSyntax: true,
    allowImportingTsExtensions: true,
    strict: true,
    noCheck: true,
    declaration: true,
    types: [],
    paths,
  });
  const compiled = new Map<string, Compiled>();
  const { diagnostics } = program.emit(undefined, (name, text, _bom, _onError, sources) => {
    const path = resolve(sources![0].fileName);
    const entry = compiled.get(path) ?? { code: "", types: "" };
    entry[name.endsWith(".d.ts") ? "types" : "code"] = text;
    compiled.set(path, entry);
  });
  for (const { file, messageText } of diagnostics) {
    throw new Error(`${file?.fileName}: ${ts.flattenDiagnosticMessageText(messageText, "\n")}`);
  }
  return compiled;
}

/** The specifiers that a module imports, statically or not. */
export function importsOf(text: string): string[] {
  return ts.preProcessFile(text).importedFiles.map((it) => it.fileName);
}
