import assert from "node:assert/strict";
import { STEADY_BUFFERS } from "@netrole/core/internal";
import { needs, testWith } from "../../../tests/support/needs.ts";
import { run, script } from "../../../tests/support/processes.ts";
import { KernelCopies } from "./kernel_copies.ts";

testWith([needs.linux()], "only steady buffers are copied, and the oldest makes room", () => {
  const copies = new KernelCopies();
  const sendOften = (bytes) => Array.from({ length: 8 }, () => copies.fileOf(bytes)).at(-1);
  const [first, second, third] = Array.from({ length: 3 }, () => new Uint8Array(6 << 20));
  assert.equal(sendOften(first), undefined);
  for (const bytes of [first, second, third]) {
    STEADY_BUFFERS.add(bytes.buffer);
    assert.ok(sendOften(bytes) >= 0);
  }
  assert.equal(copies.fileOf(first), undefined);
  assert.ok(copies.fileOf(second) >= 0);
  copies.close();
  assert.equal(copies.fileOf(third), undefined);
});

const LIMITS = [needs.linux(), needs.program("prlimit")];

testWith(LIMITS, "a process that may write no file makes no copy, and lives", async () => {
  await using child = script(`
    import { STEADY_BUFFERS } from "@netrole/core/internal";
    import { KernelCopies } from "${import.meta.resolve("./kernel_copies.ts")}";
    const [copies, bytes] = [new KernelCopies(), new Uint8Array(1 << 20)];
    STEADY_BUFFERS.add(bytes.buffer);
    console.log("ready");
    await Deno.stdin.read(new Uint8Array(1));
    console.log(Array.from({ length: 16 }, () => copies.fileOf(bytes)).some(Boolean));`);
  await child.waitFor(/ready/);
  assert.equal((await run("prlimit", [`--pid=${child.pid}`, "--fsize=0"])).code, 0);
  await child.endInput();
  assert.match((await child.exited).stdout, /false/);
});
