import assert from "node:assert/strict";
import { Retry } from "./retry.ts";

const waits = (retry, count) => Array.from({ length: count }, () => retry.next());

Deno.test("by default the waits double to 30 s, and it never gives up", () => {
  const retry = new Retry({}, () => 0);
  assert.deepEqual(waits(retry, 7), [1000, 2000, 4000, 8000, 16_000, 30_000, 30_000]);
  assert.equal(waits(retry, 70_000).at(-1), 30_000);
  assert.equal(retry.failures, 70_007);
});

Deno.test("jitter adds up to its percentage, and never shortens a wait", () => {
  const wait = (jitter, random) => new Retry({ backoff: [1000], jitter }, () => random).next();
  assert.deepEqual([wait(50, 0), wait(50, 0.5), wait(50, 0.9999)], [1000, 1250, 1499]);
  assert.deepEqual([wait(0, 0.9), wait(undefined, 0.5)], [1000, 1150]);
  const spread = new Set(waits(new Retry({ backoff: [1000] }), 100));
  assert.ok(spread.size > 1 && [...spread].every((wait) => wait >= 1000 && wait < 1300));
});

Deno.test("it gives up past the conceal count, and a success starts the table again", () => {
  const retry = new Retry({ backoff: [0, 20], jitter: 0, conceal: 3 });
  assert.deepEqual(waits(retry, 5), [0, 20, 20, undefined, undefined]);
  retry.reset();
  assert.deepEqual([retry.failures, ...waits(retry, 2)], [0, 0, 20]);
  assert.equal(new Retry({ conceal: 0 }).next(), undefined);
});

Deno.test("a bad policy is refused by the option's name", () => {
  const bad = [{ backoff: [] }, { backoff: [-1] }, { backoff: 5 }, { jitter: 101 }, {
    conceal: -1,
  }];
  for (const policy of [...bad, { tries: 3 }]) {
    const message = new RegExp(`"${Object.keys(policy)}"`);
    assert.throws(() => new Retry(policy), { code: "invalid_option", message });
  }
});
