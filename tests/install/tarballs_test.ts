import assert from "node:assert/strict";
import { globSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { PACKAGES } from "../../tools/workspace.ts";
import { needs, testWith } from "../support/needs.ts";
import { ROOT } from "../support/processes.ts";
import { ALL_PARTS, DENO, Project } from "./project.ts";

const BASE = ["core", "net", "sys"];
/** Everything that installing a role brings beside itself, less what npm libraries bring. */
const BRINGS = {
  h1: [...BASE, "http"],
  h2: [...BASE, "http"],
  ws: [...BASE, "http", "h1"],
  mqtt: [...BASE, "http", "h1", "ws"],
  raw: BASE,
  netlink: BASE,
  fuse: BASE,
  cgi: [...BASE, "http"],
  dbus: [...BASE, "@rgrove/parse-xml"],
  ssh: [...BASE, "ssh2"],
};
const SPECIFIERS = PACKAGES.flatMap(({ name, exports }) =>
  Object.keys(exports).map((subpath) => name + subpath.slice(1))
);

const install = (project, cwd, names) =>
  project.run("npm", ["install", "--ignore-scripts", "--no-audit", "--no-fund", ...names], { cwd });

testWith([needs.linux(), needs.program("npm")], "the tarballs install with npm", async (t) => {
  using project = new Project();
  for (const name of ["runtimes", "one", "all"]) {
    project.write(`${name}/package.json`, { type: "module" });
    project.addPrograms(name);
  }
  const tarball = (id) => globSync(join(project.path, `dist/netrole-${id}-[0-9]*.tgz`))[0];
  // The makers' own builds, which their `deno`, `node` and `bun` packages fetch in a script.
  const arm = Deno.build.arch === "aarch64";
  const builds = {
    Deno: [`@deno/linux-${arm ? "arm64" : "x64"}-glibc`, "2", "deno", "run", "-A"],
    Node: [`node-linux-${arm ? "arm64" : "x64"}`, "22", "bin/node"],
    Bun: [`@oven/bun-linux-${arm ? "aarch64" : "x64"}`, "1", "bin/bun"],
  };
  await Promise.all([
    project.run(DENO, ["task", "--config", `${ROOT}deno.json`, "pack", `${project.path}/dist`]),
    install(project, "runtimes", Object.values(builds).map(([name, major]) => `${name}@${major}`)),
  ]);
  await install(project, "one", ["ws", ...BRINGS.ws].map(tarball));
  await install(project, "all", [...PACKAGES.map(({ id }) => tarball(id)), "@types/node@22"]);
  const runOn = (runtime, cwd, ...args) => {
    const [name, , file, ...flags] = builds[runtime];
    const program = join(project.path, "runtimes/node_modules", name, file);
    return project.run(program, [...flags, ...args], { cwd });
  };

  await t.step("a role brings only the packages that it needs", () => {
    for (const [role, expected] of Object.entries(BRINGS)) {
      const found = new Set([`@netrole/${role}`]);
      for (const name of found) {
        if (!name.startsWith("@netrole/")) continue;
        const manifest = join(project.path, "all/node_modules", name, "package.json");
        for (const it in JSON.parse(readFileSync(manifest, "utf8")).dependencies) found.add(it);
      }
      const names = [...found].map((name) => name.replace("@netrole/", ""));
      assert.deepEqual(names.sort(), [role, ...expected].sort());
    }
    const installed = readdirSync(join(project.path, "one/node_modules"));
    assert.deepEqual(installed.filter((name) => !name.startsWith(".")), ["@netrole"]);
  });

  // An error's `name` is that of its class, so bundling must rename none.
  project.write(
    "all/entries.mjs",
    `import assert from "node:assert/strict";
    for (const specifier of ${JSON.stringify(SPECIFIERS)}) {
      for (const [name, it] of Object.entries(await import(specifier))) {
        if (it?.prototype instanceof Error) assert.equal(it.name, name);
      }
    }`,
  );
  for (const runtime in builds) {
    await t.step(`${runtime} runs a WebSocket server and client`, async () => {
      assert.equal(await runOn(runtime, "one", "echo.mjs"), "ok");
    });
    await t.step(
      `${runtime} imports every entry point`,
      () => runOn(runtime, "all", "entries.mjs"),
    );
    for (const part of ALL_PARTS) {
      await t.step(`${runtime} runs the ${part}`, async () => {
        assert.equal(await runOn(runtime, "all", "assets.mjs", part), "ok");
      });
    }
  }

  await t.step("the types of every entry point resolve, and catch a mistake", async () => {
    project.write(
      "all/typed.ts",
      `${SPECIFIERS.map((name, n) => `export * as entry${n} from "${name}";`).join("\n")}
      import { serve } from "@netrole/ws";
      await serve({ port: 0, message: (socket, data) => socket.send(data) });
      await serve({ port: 0, open: (socket) => socket.mistake() });`,
    );
    const flags = "--noEmit --strict --module nodenext --target esnext --types node".split(" ");
    const { stdout } = await project.try(DENO, [
      ...["run", "-A", "--config", `${ROOT}deno.json`, "npm:typescript@~5.9/tsc"],
      ...[...flags, "typed.ts"],
    ], { cwd: "all" });
    const errors = stdout.match(/^\S.*/gm) ?? [];
    assert.equal(errors.length, 1, stdout);
    assert.match(errors[0], /Property 'mistake' does not exist on type 'Socket/);
  });
});
