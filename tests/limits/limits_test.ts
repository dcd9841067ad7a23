// Holds docs/limits.md to the code. Each row has a case in cases/, or else is marked as untried and
// has its figure compared with the source. To run some cases alone:
//
//   deno run -A tests/limits/child.ts http.ts "h2: A body"

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { globSync, readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { testWith } from "../support/needs.ts";
import { DEFAULTS, figureOf, ROWS } from "./table.ts";
import { UNTRIED } from "./untried.ts";

// Guards against a blow-up, for each file of cases. None should come near them.
const MAX_HEAP_MIB = 512, MAX_RESIDENT = 1280 * 2 ** 20, MAX_TIME = 180_000;

const near = (path) => new URL(path, import.meta.url);

/** A process's resident bytes, where the system shows them. Elsewhere its own report has to do. */
function resident(pid) {
  try {
    return /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1] * 1024;
  } catch {
    return 0;
  }
}

async function runCapped(file) {
  const heap = `--v8-flags=--max-old-space-size=${MAX_HEAP_MIB}`;
  const args = ["run", "-A", "--no-check", heap, fileURLToPath(near("child.ts")), file];
  const child = spawn(Deno.execPath(), args, { timeout: MAX_TIME, killSignal: "SIGKILL" });
  let out = "", complaint = "";
  child.stdout.setEncoding("utf8").on("data", (text) => out += text);
  child.stderr.setEncoding("utf8").on("data", (text) => complaint += text);
  const guard = setInterval(() => {
    if (resident(child.pid) <= MAX_RESIDENT) return;
    complaint += "It passed the cap on resident memory.";
    child.kill("SIGKILL");
  }, 100);
  const [code, signal] = await once(child, "close");
  clearInterval(guard);
  const reports = out.split("\n").filter(Boolean).map((line) => JSON.parse(line));
  return { reports, ending: `The process ended with ${signal ?? code}. ${complaint}` };
}

const tried = [];
for (const file of readdirSync(near("cases"))) {
  const { default: cases, missing = [] } = await import(`./cases/${file}`);
  const keys = Object.keys(cases);
  tried.push(...keys);
  testWith(missing, `the limits in ${file} hold at their figures`, async (test) => {
    const { reports, ending } = await runCapped(file);
    for (const key of keys) {
      await test.step(key, () => {
        const { fault, peak } = reports.findLast((it) => it.key === key) ?? { fault: "Not run." };
        assert.ok(fault === undefined, peak ? fault : `${fault} ${ending}`);
        assert.ok(peak <= MAX_RESIDENT, `The process has held ${peak} bytes.`);
      });
    }
  });
}

Deno.test("each row has one case or is marked as untried, and each case has a row", () => {
  const keys = (wanted) => ROWS.filter((row) => row.tried === wanted).map((row) => row.key).sort();
  assert.deepEqual(keys(true), tried.sort());
  assert.deepEqual(keys(false), Object.keys(UNTRIED).sort());
});

/** The numbers that a source file gives to `name`, as a constant, a default or a fallback. */
function valuesOf(file, name) {
  const source = readFileSync(near(`../../packages/${file}`), "utf8");
  const given = new RegExp(
    `\\b${name}(?: =|:| \\?\\?) (\\d(?:[\\d_xa-f *<+-]|MINUTE)*)[,;)\\n}]`,
    "g",
  );
  return [...source.matchAll(given)].map(([, sum]) =>
    new Function("MINUTE", `return ${sum}`)(60_000)
  );
}

Deno.test("the figure of each untried row is the one in the source", () => {
  const drifted = ROWS.filter(({ key, figure, tried }) =>
    !tried && !valuesOf(...UNTRIED[key]).includes(figure)
  );
  assert.deepEqual(drifted.map(({ key }) => `${key} (${UNTRIED[key]})`), []);
});

Deno.test("each other default is the one that its option's comment gives", () => {
  assert.ok(DEFAULTS.length > 0);
  const read = (value) => /^\d/.test(value) ? figureOf(value) : value.toLowerCase();
  for (const { name, option, value } of DEFAULTS) {
    const files = globSync(fileURLToPath(near(`../../packages/${name}/**/*.ts`)));
    const source = files.map((file) => readFileSync(file, "utf8")).join("");
    const comment = new RegExp(`@default (.+?)\\s+\\*/\\s+${option}\\?: number`).exec(source);
    assert.equal(read(comment?.[1] ?? "none"), read(value), option);
  }
});
