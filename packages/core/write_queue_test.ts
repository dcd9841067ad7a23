import assert from "node:assert/strict";
import fc from "fast-check";
import { textOf } from "../../tests/support/scripted.ts";
import { WriteQueue } from "./write_queue.ts";

Deno.test("a write queue gives back what was put in, in order", () => {
  const noise = Uint8Array.from({ length: 70_300 }, (_, i) => i % 251);
  const size = fc.oneof(fc.integer({ min: 1, max: 2000 }), fc.constantFrom(65_535, 65_536, 70_000));
  const step = fc.tuple(fc.constantFrom("append", "retain", "consume"), size, fc.nat(250));
  const property = fc.property(fc.array(step, { maxLength: 40, size: "max" }), (steps) => {
    const queue = new WriteQueue();
    let model = "";
    const consume = (count) => {
      const taken = textOf(queue.peek().subarray(0, count));
      assert.ok(taken.length > 0 && model.startsWith(taken));
      queue.consume(taken.length);
      model = model.slice(taken.length);
    };
    for (const [kind, size, offset] of steps) {
      if (kind !== "consume") {
        const bytes = noise.slice(offset, offset + size);
        model += textOf(bytes);
        queue[kind](bytes);
        if (kind === "append") bytes.fill(0);
      } else if (model) consume(size);
      assert.equal(queue.size, model.length);
    }
    while (model) consume(Infinity);
  });
  fc.assert(property, { seed: 1 });
});

Deno.test("small writes are packed into few chunks, and retained bytes are not copied", () => {
  const queue = new WriteQueue();
  const large = new Uint8Array(100_000);
  queue.retain(large);
  for (let i = 0; i < 100_000; i++) queue.append(Uint8Array.of(i));
  assert.equal(queue.peek(), large);
  let chunks = 0;
  for (; queue.size > 0; chunks++) queue.consume(queue.peek().length);
  assert.ok(chunks <= 10, `${chunks} chunks`);
});
