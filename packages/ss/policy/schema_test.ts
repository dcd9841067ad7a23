import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { Ajv } from "ajv";
import { parseLenientJson } from "@netrole/core/internal/json";
import { needs, sharedFile, testWith } from "../../../tests/support/needs.ts";
import { POLICY } from "./keys.ts";
import { Reader } from "./reader.ts";
import { policySchema } from "./schema.ts";

const read = (path) => readFileSync(new URL(path, import.meta.url), "utf8");
const validate = new Ajv({ allowUnionTypes: true, unicodeRegExp: false }).compile(policySchema());

/** For every place in a policy, what makes a document with a given value there. */
function* places(shape, wrap = (value) => value) {
  yield wrap;
  if (shape.kind === "list") yield* places(shape.item, (value) => wrap([value]));
  if (shape.kind === "named") {
    yield* places(shape.value, (value) => wrap([{ 530: value }]));
    yield (value) => wrap({ "": value });
  }
  if (shape.kind !== "record") return;
  const needed = Object.fromEntries(
    (shape.required ?? []).map((key) => [key, key === "stack" ? ["a"] : "a"]),
  );
  for (const name of Object.keys({ ...shape.keys, ...shape.aliases })) {
    const key = shape.keys[shape.aliases?.[name] ?? name];
    yield* places(key.shape, (value) => wrap({ ...needed, [name]: value }));
  }
}

function loads(document) {
  const reader = new Reader("test");
  try {
    reader.read(POLICY, parseLenientJson(JSON.stringify(document)), "");
    return !reader.warnings.some(({ message }) => message.includes("no such key"));
  } catch {
    return false;
  }
}

Deno.test("the schema and the loader agree on every value at every key", () => {
  const numbers = [-1, 0, 1, 1.5, 2, 3, 4, 7, 8, 100, 101, 255, 999, 1000, 65535, 65536, 2 ** 32];
  const texts = ["", "a", "a b", "a\nb", "x-a:", "h:1", "h2", "true", "QUJD"];
  const others = [true, false, null, [], [1], ["a"], [{}], {}, { unheard_of: ["a"] }];
  let taken = 0;
  for (const wrap of places(POLICY)) {
    for (const value of [...numbers, ...texts, ...others]) {
      const document = wrap(value);
      assert.equal(validate(document), loads(document), JSON.stringify(document));
      if (loads(document)) taken++;
    }
  }
  assert.ok(taken > 500);
});

Deno.test("schema.json is what the table gives", () => {
  const hint = "Run: deno task ss schema > packages/ss/policy/schema.json, and then deno fmt.";
  assert.deepEqual(
    JSON.parse(read("schema.json")),
    JSON.parse(JSON.stringify(policySchema())),
    hint,
  );
});

Deno.test("the reference names every key", () => {
  const page = read("../../../docs/ss-policy.md");
  const keys = (shape) =>
    shape?.keys
      ? Object.entries(shape.keys).flatMap(([name, key]) => [name, ...keys(key.shape)])
      : shape
      ? keys(shape.item ?? shape.value)
      : [];
  assert.deepEqual(keys(POLICY).filter((name) => !page.includes(`\`${name}\``)), []);
});

testWith([needs.shared("ss-policies")], "libwebsockets' policies match the schema", () => {
  for (const file of readdirSync(sharedFile("ss-policies"))) {
    const document = JSON.parse(readFileSync(sharedFile(`ss-policies/${file}`), "utf8"));
    assert.ok(validate(document), JSON.stringify(validate.errors));
  }
});
