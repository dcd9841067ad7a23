import assert from "node:assert/strict";
import { script } from "../../tests/support/processes.ts";
import { Logger } from "./log.ts";

const LEVELS = ["debug", "info", "warn", "error"];

Deno.test("a log writes its level and all that are more serious", () => {
  const lines = [];
  const log = new Logger(undefined, (level, message) => lines.push(`${level} ${message}`));
  assert.equal(log.level, "warn");
  for (const [rank, least] of [...LEVELS, "silent"].entries()) {
    log.level = least;
    for (const level of LEVELS) log[level]("x");
    assert.deepEqual(lines.splice(0), LEVELS.slice(rank).map((level) => `${level} x`));
    assert.deepEqual(LEVELS.filter((level) => log.enabled(level)), LEVELS.slice(rank));
  }
});

Deno.test("a peer's text cannot start a line or steer a terminal", () => {
  const lines = [];
  new Logger("warn", (_level, message) => lines.push(message)).warn("é\r\n\x1b[2J\x9b\u2028");
  assert.deepEqual(lines, ["é\\u000d\\u000a\\u001b[2J\\u009b\\u2028"]);
});

Deno.test("by default lines go to standard error, and a % in one stays text", async () => {
  await using child = script(`
    import { MemoryNetwork } from "@netrole/core/memory";
    new MemoryNetwork().context.log.error("100%c %s", "cause");
  `);
  const { stdout, stderr } = await child.exited;
  assert.deepEqual([stdout, stderr], ["", "netrole error: 100%c %s cause\n"]);
});

Deno.test("a line that the sink throws on goes to standard error, with the cause", async () => {
  await using child = script(`
    import { MemoryNetwork } from "@netrole/core/memory";
    const log = () => { throw new Error("disk full"); };
    new MemoryNetwork({ log }).context.log.warn("precious");
  `);
  const { code, stderr } = await child.exited;
  assert.deepEqual([code, stderr], [
    0,
    "netrole warn: precious (the log's sink threw: disk full)\n",
  ]);
});
