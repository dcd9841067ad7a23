import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { needs, testWith } from "../support/needs.ts";
import { ROOT } from "../support/processes.ts";
import { ALL_PARTS, DENO, Project } from "./project.ts";

// A clone holds what is committed, so this test does not see other changes.
testWith([needs.linux(), needs.program("git")], 'a clone works through "links"', async (t) => {
  using project = new Project();
  // CI runs as root, in a checkout that may be another user's.
  project.write("gitconfig", "[safe]\ndirectory = *\n");
  const env = { GIT_CONFIG_GLOBAL: `${project.path}/gitconfig` };
  await project.run("git", ["clone", "--depth=1", pathToFileURL(ROOT).href, "netrole"], { env });
  project.write("app/deno.json", { links: ["../netrole"] });
  project.addPrograms("app");
  const deno = (...args) => project.run(DENO, args, { cwd: "app" });

  await t.step("WebSocket runs on both drivers", async () => {
    assert.equal(await deno("run", "--allow-net", "echo.mjs"), "ok");
    assert.equal(await deno("run", "--allow-net", "--allow-ffi", "echo.mjs"), "ok");
  });

  await t.step("WebSocket loads only the packages that it needs", async () => {
    const { modules } = JSON.parse(await deno("info", "--json", "echo.mjs"));
    const names = modules.map((it) => /\/packages\/(\w+)\/|^npm:/.exec(it.specifier))
      .filter(Boolean).map(([all, name]) => name ?? all);
    assert.deepEqual([...new Set(names)].sort(), ["core", "h1", "http", "net", "sys", "ws"]);
  });

  await t.step("WebSocket runs with each package mapped, as Deno 2.8 needs", async () => {
    const imports = Object.fromEntries(
      ["ws", "h1", "http", "net", "core", "sys"].map((
        id,
      ) => [`@netrole/${id}`, `jsr:@netrole/${id}`]),
    );
    project.write("app/mapped.json", { links: ["../netrole"], imports });
    assert.equal(await deno("run", "--config=mapped.json", "--allow-net", "echo.mjs"), "ok");
  });

  await t.step("pages and Workers run", async () => {
    assert.equal(await deno("run", "-A", "assets.mjs", ...ALL_PARTS), "ok");
  });
});
