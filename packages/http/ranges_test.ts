import assert from "node:assert/strict";
import fc from "fast-check";
import { parseRanges } from "./ranges.ts";

const parse = (value) => parseRanges(value, 100)?.map(({ start, end }) => [start, end]);

Deno.test("ranges are clamped, merged where they overlap, and ignored when malformed", () => {
  assert.deepEqual(parse("bytes=-500"), [[0, 100]]);
  assert.deepEqual(parse("Bytes=90-99999999999999999999999"), [[90, 100]]);
  assert.deepEqual(parse("bytes=50-, 0-0,"), [[50, 100], [0, 1]]);
  assert.deepEqual(parse("bytes=5-20,0-9,0-9"), [[0, 21]]);
  assert.deepEqual(parse("bytes=100-,-0"), []);
  for (const bad of ["bytes=", "bytes=-", "bytes=2-1", "lines=1-2", "bytes=1-2,x"]) {
    assert.equal(parse(bad), undefined, bad);
  }
  assert.equal(parse(`bytes=${"0-0,".repeat(201)}`), undefined);
});

Deno.test("no Range asks for a byte twice, or for one outside the content", () => {
  const text = fc.string({ unit: fc.constantFrom("1", "7", "0", "-", ",", "2-", "-9,", " ") });
  const property = fc.property(text, (members) => {
    let at = 0;
    for (const [start, end] of parse(`bytes=${members}`)?.sort((a, b) => a[0] - b[0]) ?? []) {
      assert.ok(at <= start && start < end && end <= 100);
      at = end;
    }
  });
  fc.assert(property, { seed: 6, numRuns: 2000 });
});
