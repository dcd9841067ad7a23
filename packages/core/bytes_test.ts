import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { ByteBuffer } from "./byte_buffer.ts";
import { concatBytes, copyBytes, viewBytes } from "./bytes.ts";
import { Fifo } from "./fifo.ts";
import { writeUtf8 } from "./text.ts";

const LONG = { maxLength: 200, size: "max" };

Deno.test("a byte buffer holds what was appended and not consumed", () => {
  const step = fc.oneof(fc.uint8Array({ maxLength: 50, size: "max" }), fc.nat(60));
  const property = fc.property(fc.array(step, LONG), (steps) => {
    const buffer = new ByteBuffer();
    const model = [];
    for (const step of steps) {
      if (typeof step === "number") {
        buffer.consume(model.splice(0, step).length);
      } else {
        buffer.append(step);
        model.push(...step);
      }
      assert.equal(buffer.length, model.length);
      assert.equal(buffer.view().join(), model.join());
    }
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});

Deno.test("a byte buffer seldom moves its bytes, whether it grows or slides", () => {
  const buffer = new ByteBuffer();
  const memories = new Set();
  for (let i = 0; i < 100_000; i++) {
    buffer.append(Uint8Array.of(i));
    if (i >= 10_000) buffer.consume(1);
    memories.add(buffer.view().buffer);
  }
  assert.ok(memories.size < 30, `${memories.size} allocations`);
  assert.ok(buffer.view().buffer.byteLength <= 40_000);
});

Deno.test("a byte buffer grows past its ceiling only as far as the bytes need", () => {
  const buffer = new ByteBuffer();
  const sizes = [600, 100, 500].map((size) => {
    buffer.append(new Uint8Array(size), 1000);
    return buffer.view().buffer.byteLength;
  });
  assert.deepEqual(sizes, [600, 1000, 1200]);
});

Deno.test("a fifo behaves as an array that is pushed and shifted", () => {
  const property = fc.property(fc.array(fc.integer({ min: -50, max: 50 }), LONG), (steps) => {
    const fifo = new Fifo();
    const model = [];
    let next = 0;
    for (const count of steps) {
      for (let i = 0; i < count; i++) for (const queue of (next++, [fifo, model])) queue.push(next);
      for (let i = 0; i < -count; i++) assert.equal(fifo.shift(), model.shift());
      assert.deepEqual([fifo.length, fifo.first], [model.length, model[0]]);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});

Deno.test("text of any length and script is written as UTF-8", () => {
  const ascii = fc.string({ maxLength: 40, size: "max" });
  const tail = fc.oneof(
    fc.string({ unit: "binary" }),
    fc.constantFrom("", "\x7f", "\x80", "\ud800"),
  );
  const property = fc.property(ascii, tail, (head, tail) => {
    const target = new Uint8Array(200);
    const end = writeUtf8(target, 3, head + tail);
    assert.deepEqual(target.slice(3, end), new TextEncoder().encode(head + tail));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

Deno.test("any binary data is viewed in place, and nothing else is", () => {
  const { buffer } = Uint8Array.of(0, 1, 2, 3, 4, 5);
  assert.deepEqual([...viewBytes(new DataView(buffer, 1, 2))], [1, 2]);
  assert.deepEqual([...viewBytes(new Uint16Array(buffer, 2, 1))], [2, 3]);
  assert.equal(viewBytes(buffer).buffer, buffer);
  assert.equal(viewBytes(new SharedArrayBuffer(3)).length, 3);
  for (const other of ["text", [1], null, undefined, {}]) assert.equal(viewBytes(other), undefined);
});

Deno.test("copies share no memory with a Buffer that they came from", () => {
  const original = Buffer.from([1, 2]);
  const copies = [copyBytes(original), concatBytes([original, new Uint8Array(0), original])];
  original.fill(0);
  assert.deepEqual(copies, [Uint8Array.of(1, 2), Uint8Array.of(1, 2, 1, 2)]);
});
