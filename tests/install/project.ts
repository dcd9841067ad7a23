import assert from "node:assert/strict";
import { cpSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Child, freePort, ROOT, scratch } from "../support/processes.ts";

export const DENO = Deno.execPath();
export const ALL_PARTS = ["pages", "store", "search", "workers"];

/** A user's folder outside the checkout, which starts empty. */
export class Project {
  #folder = scratch();
  path = Deno.realPathSync(this.#folder.path);

  write(name, content) {
    const text = typeof content === "string" ? content : JSON.stringify(content);
    mkdirSync(dirname(join(this.path, name)), { recursive: true });
    writeFileSync(join(this.path, name), text);
  }

  addPrograms(folder = ".") {
    cpSync(join(ROOT, "tests/install/programs"), join(this.path, folder), { recursive: true });
  }

  start(program, args, { cwd = ".", env } = {}) {
    return new Child(program, args, {
      cwd: join(this.path, cwd),
      env: { PORT: `${freePort()}`, ...env },
      signal: AbortSignal.timeout(240_000),
    });
  }

  /** Runs a program here to its end. */
  async try(...command) {
    await using child = this.start(...command);
    await child.endInput();
    return await child.exited;
  }

  /** Runs a program that must succeed, and gives its output. */
  async run(program, args, options) {
    const { code, stdout, stderr } = await this.try(program, args, options);
    assert.equal(code, 0, `${program} ${args.join(" ")}\n${stdout}${stderr}`);
    return stdout.trim();
  }

  [Symbol.dispose]() {
    this.#folder[Symbol.dispose]();
  }
}
