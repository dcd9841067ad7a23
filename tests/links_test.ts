import assert from "node:assert/strict";
import { existsSync, globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT } from "./support/processes.ts";

const PAGES = globSync(["*.md", "{apps,docs,examples,packages,tests}/**/*.md"], { cwd: ROOT })
  .filter((page) => !page.includes("node_modules"));

const proseOf = (path) => readFileSync(path, "utf8").replace(/^```[^]*?^```/gm, "");

/** The anchors that GitHub gives to headings. A repeated one gets a number. */
function anchorsOf(prose) {
  const seen = [];
  return [...prose.matchAll(/^#+ (.+)/gm)].map(([, heading]) => {
    const slug = heading.toLowerCase().replace(/[^\p{L}\p{N}_ -]/gu, "").replaceAll(" ", "-");
    const repeats = seen.filter((other) => other === slug).length;
    seen.push(slug);
    return repeats ? `${slug}-${repeats}` : slug;
  });
}

const linksOf = (page) =>
  [...proseOf(join(ROOT, page)).matchAll(/\]\((?!\w+:)([^)\s]+)\)/g)].map(([, link]) => link);

function resolves(page, link) {
  const [file, anchor] = link.split("#");
  const path = file ? join(ROOT, dirname(page), file) : join(ROOT, page);
  return existsSync(path) && (!anchor || anchorsOf(proseOf(path)).includes(anchor));
}

Deno.test("a link to a missing file or heading does not resolve", () => {
  const links = ["docs/core.md#drivers", "docs/core.md#nowhere", "docs/nowhere.md"];
  assert.deepEqual(links.map((link) => resolves("README.md", link)), [true, false, false]);
  assert.deepEqual(anchorsOf("# `Deno.serve`, too\n## A\n## A"), ["denoserve-too", "a", "a-1"]);
});

Deno.test("every relative link leads to a file, and every anchor to a heading", () => {
  const broken = PAGES.flatMap((page) =>
    linksOf(page).filter((link) => !resolves(page, link)).map((link) => `${page}: ${link}`)
  );
  assert.deepEqual(broken, []);
});

Deno.test("the README leads to every page of the manual", () => {
  const linked = linksOf("README.md").map((link) => link.split("#")[0]);
  const pages = PAGES.map((page) => page.replaceAll("\\", "/"));
  assert.deepEqual(pages.filter((page) => page.startsWith("docs/") && !linked.includes(page)), []);
});
