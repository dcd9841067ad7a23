import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { UsageError } from "@netrole/core";
import { ROOT } from "../support/processes.ts";
import { check, fuzz } from "./harness.ts";
import { join } from "./random.ts";
import { describeInput, readReplay } from "./replay.ts";
import { simulated } from "./simulation.ts";

async function task(...args) {
  const command = ["task", "--quiet", "fuzz", ...args];
  const output = await new Deno.Command(Deno.execPath(), { args: command, cwd: ROOT }).output();
  return { code: output.code, text: `${join(output.stdout, output.stderr)}` };
}

Deno.test("every target holds for a few inputs from a fixed seed", async () => {
  const [list, run] = await Promise.all([task("--list"), task("--seed=1", "--runs=40")]);
  assert.equal(run.code, 0, run.text);
  assert.equal(run.text.match(/ok, 40 inputs/g).length, list.text.match(/^[a-z].*/gm).length);
});

Deno.test("a failure is shrunk, and can be replayed", async () => {
  const target = {
    make: (r) => r.some(9, 30, () => r.word("a|b|c")),
    run: (input) => input.includes("abc") && null.field,
  };
  const { failure } = await fuzz(target, { seed: 1, runs: 100 });
  assert.equal(`${failure.input}`, "abc");
  assert(failure.error instanceof TypeError);
  const [, text] = describeInput("a", 1, failure.input).split("--replay=");
  assert.equal(`${readReplay(text)}`, "abc");
});

Deno.test("a typed error is a refusal, and each other fault is a failure", async () => {
  const judge = (run, split) => check({ run, split }, join("input"));
  assert.equal(await judge(() => Promise.reject(new UsageError("unsupported", "No."))), true);
  await assert.rejects(judge((_, cut) => cut(), true), /deep-equal/);
  await assert.rejects(judge(() => Buffer.alloc(2 ** 28)), /allocated/);
  await assert.rejects(
    judge(simulated((_, { outcome }) => outcome(new Promise(() => {})))),
    /hangs/,
  );
  await assert.rejects(
    judge(simulated((_, { context }) => context.report(new Error("A"), "a"))),
    /A/,
  );
});

Deno.test("an unknown target is a usage error", async () => {
  const { code, text } = await task("h9");
  assert.equal(code, 2);
  assert.match(text, /no target "h9"/);
});
