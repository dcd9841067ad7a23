import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { VERSION } from "./version.ts";

Deno.test("every package has the name of its folder, and the one version", () => {
  const packages = new URL("..", import.meta.url);
  const folders = readdirSync(packages, { withFileTypes: true }).filter((it) => it.isDirectory());
  assert.ok(folders.length > 1);
  for (const { name: folder } of folders) {
    const { name, version } = JSON.parse(readFileSync(new URL(`${folder}/deno.json`, packages)));
    assert.deepEqual([name, version], [`@netrole/${folder}`, VERSION]);
  }
});
