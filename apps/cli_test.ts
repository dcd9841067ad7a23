import assert from "node:assert/strict";
import { FlagError, parseFlags } from "./cli.ts";

const parse = (...args) => parseFlags("", { ca: { type: "string", alias: "cacert" } }, args).values;

Deno.test("a flag's alias gives its value, and the two together are refused", () => {
  assert.equal(parse("--ca", "a").ca, "a");
  assert.equal(parse("--cacert", "b").ca, "b");
  assert.equal(parse().ca, undefined);
  assert.throws(() => parse("--ca", "a", "--cacert", "b"), FlagError);
});
