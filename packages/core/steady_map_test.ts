import assert from "node:assert/strict";
import fc from "fast-check";
import { RecencyMap } from "./recency_map.ts";
import { SteadyMap } from "./steady_map.ts";

/** Runs of keys, so that a map often grows large, shrinks and empties. */
const steps = (...kinds) =>
  fc.array(fc.tuple(fc.constantFrom(...kinds), fc.nat(200), fc.nat(120)), { maxLength: 30 });
const sorted = (entries) => [...entries].sort(([a], [b]) => a - b);

Deno.test("a steady map holds what a Map would, at any size", () => {
  const property = fc.property(steps("set", "set", "delete", "delete", "clear"), (runs) => {
    const steady = new SteadyMap(), plain = new Map();
    for (const [kind, from, length] of runs) {
      for (let key = from; key <= from + length; key++) {
        const [got, wanted] = [steady[kind](key, length), plain[kind](key, length)];
        if (kind === "delete") assert.equal(got, wanted);
        assert.equal(steady.size, plain.size);
        assert.deepEqual([steady.has(key), steady.get(key)], [plain.has(key), plain.get(key)]);
      }
      assert.deepEqual(sorted(steady), sorted(plain));
      const values = [...steady.values()];
      assert.deepEqual([...steady.keys()].map((key, at) => [key, values[at]]), [...steady]);
    }
  });
  fc.assert(property, { seed: 1 });
});

Deno.test("a steady map can be emptied while it is walked", () => {
  const steady = new SteadyMap();
  for (let key = 0; key < 1000; key++) steady.set(key, true);
  let seen = 0;
  for (const key of steady.keys()) {
    assert.equal(key, seen++);
    steady.delete(key);
  }
  assert.deepEqual([seen, steady.size], [1000, 0]);
});

Deno.test("a recency map gives up its entries in the order in which they were last set", () => {
  const property = fc.property(steps("set", "set", "take", "takeOldest"), (runs) => {
    const recent = new RecencyMap(), plain = new Map();
    for (const [kind, from, length] of runs) {
      for (let key = from; key <= from + length; key++) {
        const named = kind === "takeOldest" ? plain.keys().next().value : key;
        const got = recent[kind](key, `${key} ${length}`);
        if (kind !== "set") assert.equal(got, plain.get(named));
        plain.delete(named);
        if (kind === "set") plain.set(key, `${key} ${length}`);
        assert.deepEqual([recent.size, recent.get(key)], [plain.size, plain.get(key)]);
      }
    }
    assert.deepEqual(Array.from(plain, () => recent.takeOldest()), [...plain.values()]);
    assert.equal(recent.takeOldest(), undefined);
  });
  fc.assert(property, { seed: 1 });
});
