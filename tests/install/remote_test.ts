import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { PACKAGES } from "../../tools/workspace.ts";
import { needs, testWith } from "../support/needs.ts";
import { ROOT } from "../support/processes.ts";
import { ALL_PARTS, DENO, Project } from "./project.ts";

/** Serves the packages as JSR does: modules only, with no import map and no bare specifier. */
function registry() {
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const path = join(ROOT, "packages", new URL(request.url).pathname);
    const owner = PACKAGES.find(({ sources }) => sources.includes(path));
    if (!owner) return new Response(null, { status: 404 });
    const headers = { "content-type": "application/typescript" };
    return new Response(rewrite(readFileSync(path, "utf8"), owner.imports), { headers });
  });
  const rewrite = (text, imports = {}) =>
    text.replace(/(?<=from "|import\(?\s?")((?:@[\w-]+\/)?[\w-]+)(\/[^"]*)?(?=")/g, (
      all,
      name,
      subpath = "",
    ) => {
      const sibling = PACKAGES.find((it) => it.name === name);
      if (!sibling) return imports[name] ? imports[name] + subpath : all;
      const base = `http://127.0.0.1:${server.addr.port}/${sibling.id}/`;
      return new URL(sibling.exports[`.${subpath}`], base).href;
    });
  return { rewrite, [Symbol.asyncDispose]: () => server.shutdown() };
}

testWith([needs.linux()], "the packages load over HTTP, with no file beside them", async (t) => {
  await using server = registry();
  using project = new Project();
  for (const name of ["echo.mjs", "assets.mjs", "worker.mjs"]) {
    const text = readFileSync(join(ROOT, "tests/install/programs", name), "utf8");
    project.write(name, server.rewrite(text));
  }
  // A cache of its own, as a port may come round again with other source behind it.
  const env = { DENO_DIR: join(project.path, "cache") };
  const deno = (...args) => project.run(DENO, ["run", ...args], { env });

  await t.step("WebSocket and its WebAssembly need no file", async () => {
    assert.equal(await deno("--allow-import=127.0.0.1", "--allow-net", "echo.mjs"), "ok");
  });
  for (const part of ALL_PARTS) {
    await t.step(part, async () => assert.equal(await deno("-A", "assets.mjs", part), "ok"));
  }
});
