import assert from "node:assert/strict";
import { globSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";
import { ROOT } from "./support/processes.ts";

const FOUNDATION = ["core", "sys", "net", "http"];
const ROLES = ["h1", "h2", "ws", "mqtt", "raw", "netlink", "dbus", "cgi", "ssh", "fuse"];
const COMPOSITION = [
  "fetch",
  "mounts",
  "hono",
  "server",
  "acme",
  "ss",
  "cluster",
  "webfuse",
  "search",
];

/** The packages that each may import. */
const MAY_IMPORT = {
  core: [],
  sys: [],
  net: ["core", "sys"],
  http: ["core"],
  ...Object.fromEntries(ROLES.map((name) => [name, FOUNDATION])),
  ws: [...FOUNDATION, "h1"],
  mqtt: [...FOUNDATION, "ws"],
  ...Object.fromEntries(
    COMPOSITION.map((name) => [name, [...FOUNDATION, ...ROLES, ...COMPOSITION]]),
  ),
};

const NO_DEPENDENCIES = [...FOUNDATION, "h1", "h2", "ws", "raw"];

const FFI = /\bDeno\s*\.\s*(dlopen|Unsafe\w+)/;
const TIME =
  /(?<![.\w#])(?<!^\s*)(setTimeout|setInterval|setImmediate)\(|^\s*(setTimeout|setInterval|setImmediate)\((?!\w+: )|\b(Date|performance)\.now\b|\bnew Date\(\)|\bAbortSignal\.timeout\b|\bhrtime\b/m;
const SOCKETS = /\bDeno\.(listen\w*|connect\w*|startTls|serve|resolveDns|Command)\b/;
const IO_MODULES = /^node:(net|tls|dgram|dns|https?|http2|child_process|timers)(\/|$)/;

/** Strings come first, so that a `//` inside one starts no comment. */
const COMMENTS = /("(?:\\.|[^"\\\n])*"|`(?:\\.|[^`\\])*`)|(?<!\\)\/\/.*|(?<=^|\s)\/\*[^]*?\*\//g;
const IMPORTS =
  /^(?:import|export)\s+(type\s)?(?:([\w\s{},*$]*?)\s*from\s*)?"([^"]+)"|\bimport\(\s*"([^"]+)"/gm;

function parse(path, text) {
  const code = text.replace(COMMENTS, (_, string) => string ?? "");
  const imports = [...code.matchAll(IMPORTS)].map(([, type, clause = "", eager, lazy]) => {
    const specifier = eager ?? lazy;
    return {
      specifier,
      /** Whether it is loaded along with the file. */
      eager: !type && !lazy,
      /** The names that it takes, less those of types. */
      values: type ? [] : (clause || "*").replace(/type \w+/g, "").match(/[\w*$]+/g) ?? [],
      file: specifier.startsWith(".") ? posix.join(posix.dirname(path), specifier) : undefined,
      package: /^@netrole\/([^/]+)/.exec(specifier)?.[1],
    };
  });
  return { path, owner: path.split("/")[1], code, imports };
}

function read(pattern) {
  return globSync(pattern, { cwd: ROOT })
    .map((path) => path.replaceAll("\\", "/"))
    .filter((path) => !/_test\.ts$|\/node_modules\//.test(path))
    .map((path) => parse(path, readFileSync(join(ROOT, path), "utf8")));
}

const packages = read("packages/**/*.ts");
const apps = read("apps/**/*.ts");

function importsWhere(files, isWrong) {
  return files.flatMap((file) =>
    file.imports.filter((taken) => isWrong(taken, file))
      .map(({ specifier }) => `${file.path} imports ${specifier}`)
  );
}

function usesOf(files, pattern) {
  return files.flatMap(({ path, code }) => {
    const match = pattern.exec(code);
    return match ? `${path} uses ${match[0].trim()}` : [];
  });
}

/** A cycle in a graph of `[from, to]` edges, if it has one. */
function findCycle(edges) {
  const next = Map.groupBy(edges, ([from]) => from);
  const cleared = new Set();
  const visit = (node, trail) => {
    if (trail.includes(node)) return [...trail.slice(trail.indexOf(node)), node].join(" -> ");
    if (cleared.has(node)) return;
    cleared.add(node);
    return next.get(node)?.map(([, to]) => visit(to, [...trail, node])).find(Boolean);
  };
  return [...next.keys()].map((node) => visit(node, [])).find(Boolean);
}

Deno.test("the checks see every kind of import and call, and nothing in a comment", () => {
  const { imports, code } = parse(
    "packages/a/b/c.ts",
    `/** import "no"; Date.now() */\nimport {\n  type A,\n  b,\n} from "@netrole/x/internal";\n` +
      `export type { C } from "../d.ts"; // Date.now()\nimport "e";\nconst f = import("//f");`,
  );
  assert.deepEqual(imports.map((it) => [it.package ?? it.file ?? it.specifier, it.eager]), [
    ["x", true],
    ["packages/a/d.ts", false],
    ["e", true],
    ["//f", false],
  ]);
  assert.deepEqual(imports[0].values, ["b"]);
  for (const call of ["  setTimeout(f, 1);", "x = setInterval(f)", "Date.now()", "new Date()"]) {
    assert.match(call, TIME);
  }
  for (const other of [code, "wsi.setTimeout(1)", "  setTimeout(delay: number): void {"]) {
    assert.doesNotMatch(other, TIME);
  }
  assert.equal(findCycle([["a", "b"], ["b", "c"], ["c", "b"]]), "b -> c -> b");
  assert.ok(packages.length > 50 && apps.length > 0);
});

Deno.test("every package has its place in the table of layers", () => {
  assert.deepEqual(packages.filter(({ owner }) => !MAY_IMPORT[owner]).map(({ path }) => path), []);
});

Deno.test("a package imports only the packages that its layer allows", () => {
  const wrong = (taken, { owner }) => taken.package && !MAY_IMPORT[owner]?.includes(taken.package);
  assert.deepEqual(importsWhere(packages, wrong), []);
});

Deno.test("no package reaches outside its folder by a path", () => {
  const wrong = ({ file }, { owner }) => file && !file.startsWith(`packages/${owner}/`);
  assert.deepEqual(importsWhere(packages, wrong), []);
});

Deno.test("the foundation and the main roles need no library", () => {
  const files = packages.filter(({ owner }) => NO_DEPENDENCIES.includes(owner));
  const wrong = ({ specifier }) => !/^(\.|node:|@netrole\/)/.test(specifier);
  assert.deepEqual(importsWhere(files, wrong), []);
});

Deno.test("no packages import each other, even for types", () => {
  const edges = packages.flatMap(({ owner, imports }) => imports.map((it) => [owner, it.package]));
  assert.equal(findCycle(edges), undefined);
});

Deno.test("no files load each other", () => {
  const edges = [...packages, ...apps].flatMap(({ path, imports }) =>
    imports.filter(({ eager }) => eager).map(({ file }) => [path, file])
  );
  assert.equal(findCycle(edges), undefined);
});

Deno.test("only sys calls foreign code", () => {
  const files = [...packages.filter(({ owner }) => owner !== "sys"), ...apps];
  assert.deepEqual(usesOf(files, FFI), []);
});

Deno.test("core and the roles touch no timer, clock or socket", () => {
  const files = packages.filter(({ owner, path }) =>
    ["core", "http", ...ROLES].includes(owner) &&
    // It is a driver, and has to let promises run between its turns.
    path !== "packages/core/memory_driver.ts"
  );
  const wrong = ({ specifier, values }) =>
    IO_MODULES.test(specifier) &&
    values.some((name) => !/^(isIP(v[46])?|STATUS_CODES)$/.test(name));
  const faults = [...usesOf(files, TIME), ...usesOf(files, SOCKETS), ...importsWhere(files, wrong)];
  assert.deepEqual(faults, []);
});

Deno.test("an app imports public exports, its own files and cli.ts, and nothing else of ours", () => {
  const wrong = ({ specifier, file }, { owner }) =>
    file
      ? file !== "apps/cli.ts" && !file.startsWith(`apps/${owner}/`)
      : /^@netrole\/.*\/internal\b/.test(specifier);
  assert.deepEqual(importsWhere(apps, wrong), []);
});
