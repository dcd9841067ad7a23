import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { frame, reset, settings, words } from "../../tests/support/h2.ts";
import { PREFACE, Violation } from "./frame.ts";
import { FrameReader } from "./frame_reader.ts";

const START = Buffer.concat([PREFACE, settings()]);

/** All that a reader tells of `input` when that arrives in pieces of `sizes`. */
function events(input, sizes = [input.length]) {
  const log = [];
  const handler = new Proxy({
    data: (id, bytes) => log.push(...Array.from(bytes, (byte) => ["data", id, byte])),
    headers: (id, bytes, start, end, ends) => log.push([id, `${bytes.slice(start, end)}`, ends]),
  }, { get: (own, name) => own[name] ?? ((...args) => log.push([name, ...args])) });
  const reader = new FrameReader(handler, true, 65_536);
  for (let at = 0, end = 0, turn = 0; end < input.length;) {
    const bytes = new Uint8Array(input.subarray(0, end += sizes[turn++ % sizes.length]));
    for (let next; at < bytes.length && (next = reader.read(bytes, at)) > at;) at = next;
  }
  return log;
}

Deno.test("any split of the input gives the same frames", () => {
  const input = Buffer.concat([
    START,
    frame("HEADERS", 8 | 32, 1, "\x02\0\0\0\0\x10ab\0\0"),
    frame("CONTINUATION", 4, 1, "cd"),
    frame("DATA", 8, 1, "\x03hello\0\0\0"),
    frame("DATA", 8, 1, "\0"),
    frame("DATA", 1, 1),
    frame("PING", 0, 0, words(1, 2)),
    frame("WINDOW_UPDATE", 0, 1, words(5)),
    reset(1, "CANCEL"),
    frame("GOAWAY", 0, 0, Buffer.concat([words(1, 0), Buffer.from("bye")])),
  ]);
  const whole = events(input);
  assert.deepEqual(whole.slice(1, 3), [[1, "97,98,99,100", false], ["dataStarts", 1, 9, 5, false]]);
  assert.deepEqual(whole.at(-1), ["goaway", 1, "NO_ERROR", "bye"]);
  const sizes = fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1 });
  fc.assert(fc.property(sizes, (it) => assert.deepEqual(events(input, it), whole)), { seed: 9113 });
});

Deno.test("random frames give events or a violation", () => {
  const anyFrame = fc.tuple(fc.nat(11), fc.nat(255), fc.nat(3), fc.uint8Array({ maxLength: 13 }))
    .map(([type, flags, id, body]) => [0, 0, body.length, type, flags, 0, 0, 0, id, ...body]);
  const property = fc.property(fc.array(anyFrame, { maxLength: 4 }), (frames) => {
    try {
      assert(events(Buffer.from([...START, ...frames.flat()])).length > 0);
    } catch (error) {
      assert(error instanceof Violation, error);
    }
  });
  fc.assert(property, { seed: 9113, numRuns: 2000 });
});
