import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { JsonSyntaxError, parseLenientJson } from "./lenient_json.ts";

function plain(node) {
  if (node.members) return Object.fromEntries(node.members.map((it) => [it.key, plain(it.value)]));
  if (node.items) return node.items.map(plain);
  return node.type === "string" ? node.text : JSON.parse(node.text);
}

Deno.test("strict JSON means what it does to JSON.parse", () => {
  fc.assert(
    fc.property(fc.json({ maxDepth: 5 }), (text) => {
      assert.deepEqual(plain(parseLenientJson(text)), JSON.parse(text));
    }),
    { seed: 1 },
  );
});

Deno.test("any text gives a value or a syntax error", () => {
  const unit = fc.constantFrom(...'{}[]",:#\\\n\r 1eu-\0', "true", '"a":');
  fc.assert(
    fc.property(fc.oneof(fc.string({ unit }), fc.uint8Array()), (source) => {
      try {
        parseLenientJson(source);
      } catch (error) {
        assert.ok(error instanceof JsonSyntaxError);
      }
    }),
    { seed: 1, numRuns: 2000 },
  );
  assert.throws(() => parseLenientJson("[".repeat(1e5)), /nested more than 64/);
});

Deno.test("lines and repeated keys survive any line end and encoding", () => {
  for (const end of ["\n", "\r\n", "\r"]) {
    const text = ["\ufeff# é", '{"a": "#1", # "b"', '"a": [2,],}'].join(end);
    for (const source of [text, Buffer.from(text), Buffer.from(text, "utf16le")]) {
      const found = parseLenientJson(source).members.map((
        it,
      ) => [it.key, it.line, plain(it.value)]);
      assert.deepEqual(found, [["a", 2, "#1"], ["a", 3, [2]]]);
    }
  }
});

Deno.test("a syntax error says what was expected", () => {
  assert.throws(() => parseLenientJson('{"a": 1\n"b": 2}'), { line: 2, message: /Expected ","/ });
  assert.throws(() => parseLenientJson('{"a": "b\n}'), { line: 1, message: /closing quote/ });
  assert.throws(() => parseLenientJson('"C:\\www"'), /backslash/);
  assert.throws(() => parseLenientJson(Buffer.from('"é"', "latin1")), /UTF-8/);
});
