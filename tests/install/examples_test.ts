import assert from "node:assert/strict";
import { needs, testWith } from "../support/needs.ts";
import { ROOT } from "../support/processes.ts";
import { EXAMPLES, needsOf, runExample } from "./examples.ts";
import { DENO, Project } from "./project.ts";

Deno.test("an example either runs, or is marked no-run as it needs the world outside", () => {
  assert.deepEqual(EXAMPLES.filter(({ tag }) => tag && tag !== "no-run").map((it) => it.place), []);
});

testWith([needs.linux()], "every example type-checks", async () => {
  using project = new Project();
  const names = EXAMPLES.map(({ place, code }) => {
    // A block that starts with a file's name can be imported by the others of its page.
    const own = /^\/\/ (\w+\.ts)\b/.exec(code)?.[1];
    const name = `${(own ? place.split(":")[0] : place).replace(/\W/g, "_")}/${own ?? "main.ts"}`;
    project.write(name, code);
    return name;
  });
  await project.run(DENO, ["check", "--quiet", "--config", `${ROOT}deno.json`, ...names]);
});

for (const example of EXAMPLES.filter(({ tag }) => !tag)) {
  testWith(needsOf(example.id), `the example at ${example.place} runs`, async () => {
    const { code, stderr } = await runExample(example, ["-A"]);
    assert.equal(code, 0, stderr);
  });
}
