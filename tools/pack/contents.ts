import { readFileSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { type Package, PACKAGES, ROOT } from "../workspace.ts";
import { bundle, entryName } from "./bundle.ts";
import { type Compiled, importsOf } from "./compile.ts";

/** The files of a package's tarball, by their paths in it. */
export async function contents(
  it: Package,
  compiled: Map<string, Compiled>,
): Promise<Map<string, string>> {
  const files = new Map([...await bundle(it, compiled), ...declarations(it, compiled)]);
  const manifest = {
    name: it.name,
    version: it.version,
    license: it.license,
    type: "module",
    engines: { node: ">=22.15" },
    exports: Object.fromEntries(
      Object.entries(it.exports).map(([subpath, file]) => [subpath, {
        types: `./${typesPath(it, join(it.folder, file))}`,
        default: `./${entryName(subpath)}.js`,
      }]),
    ),
    dependencies: dependencies(it, [...files.values()].flatMap(importsOf)),
  };
  return files
    .set("package.json", `${JSON.stringify(manifest, null, 2)}\n`)
    .set("README.md", readFileSync(join(it.folder, "README.md"), "utf8"))
    .set("LICENSE", readFileSync(join(ROOT, "LICENSE"), "utf8"));
}

function typesPath({ folder }: Package, source: string): string {
  return `types/${relative(folder, source).replaceAll("\\", "/").replace(/\.ts$/, ".d.ts")}`;
}

/** The declarations that the exports reach. */
function* declarations(it: Package, compiled: Map<string, Compiled>): Generator<[string, string]> {
  const reached = new Set(Object.values(it.exports).map((file) => join(it.folder, file)));
  for (const source of reached) {
    let { types } = compiled.get(source)!;
    for (const specifier of importsOf(types).filter((name) => name.startsWith("."))) {
      reached.add(resolve(dirname(source), specifier));
      types = types.replaceAll(`"${specifier}"`, `"${specifier.replace(/\.ts$/, ".js")}"`);
    }
    const plumbing = it.id === "sys" || it.id === "net";
    yield [typesPath(it, source), plumbing ? withoutDenoTypes(types) : types];
  }
}

/** Some plumbing names types of Deno's, which a Node project lacks. They are left unchecked. */
function withoutDenoTypes(types: string): string {
  const names = new Set(types.replace(/\/\*[^]*?\*\//g, "").match(/(?<=\bDeno\.)[A-Z]\w+/g));
  if (names.size === 0) return types;
  const aliases = [...names].map((name) => `  type ${name}<_ = unknown> = any;\n`).join("");
  return `${types}declare namespace Deno {\n${aliases}}\nexport {};\n`;
}

/** Siblings are pinned, because they share `/internal`, which any release may change. */
function dependencies(it: Package, specifiers: string[]): Record<string, string> {
  const names = specifiers.filter((name) => !/^(\.|node:)/.test(name))
    .map((name) => /^(@[^/]+\/)?[^/]+/.exec(name)![0]).filter((name) => name !== it.name);
  return Object.fromEntries(
    [...new Set(names)].sort().map((name) => {
      const range = PACKAGES.find((other) => other.name === name)?.version ??
        it.imports[name]?.slice(`npm:${name}@`.length);
      if (!range) throw new Error(`${it.name} imports "${name}". Add that to its deno.json.`);
      return [name, range];
    }),
  );
}
