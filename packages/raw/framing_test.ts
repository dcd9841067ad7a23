import assert from "node:assert/strict";
import fc from "fast-check";
import { concatBytes, encodeUtf8 } from "@netrole/core/internal";
import { testOn } from "../../tests/support/drivers.ts";
import { Deframer } from "./deframer.ts";
import { connect, FramingError, lengthPrefixed, lines, serve } from "./mod.ts";

const RUNS = { seed: 4, numRuns: 300 };
const steps = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

function parse(framing, bytes, sizes = [Infinity]) {
  const deframer = new Deframer(framing);
  const messages = [];
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    at += deframer.next(bytes.subarray(at, at + sizes[turn % sizes.length]));
    if (deframer.frame) messages.push(framing.decode(deframer.frame).slice());
  }
  const rest = deframer.rest();
  return rest ? [...messages, framing.decodeRest(rest)] : messages;
}

Deno.test("any split of the input gives the same lines", () => {
  const line = fc.string({ unit: "grapheme" }).filter((text) => !/[\r\n\ufeff]/.test(text));
  const newline = fc.constantFrom("\n", "\r\n");
  fc.assert(
    fc.property(fc.array(line), newline, steps, (texts, newline, sizes) => {
      const framing = lines({ newline });
      const bytes = concatBytes(texts.map((text) => framing.encode(encodeUtf8(text))));
      assert.deepEqual(parse(framing, bytes, sizes), texts);
    }),
    RUNS,
  );
});

Deno.test("any split of the input gives the same length-prefixed messages", () => {
  const options = fc.record({
    size: fc.constantFrom(1, 2, 3, 4, 8),
    littleEndian: fc.boolean(),
    inclusive: fc.boolean(),
  });
  fc.assert(
    fc.property(fc.array(fc.uint8Array()), options, steps, (payloads, options, sizes) => {
      const framing = lengthPrefixed(options);
      assert.deepEqual(parse(framing, concatBytes(payloads.map(framing.encode)), sizes), payloads);
    }),
    RUNS,
  );
});

Deno.test("random bytes give messages or a FramingError", () => {
  const framing = fc.constantFrom(lines({ maxLength: 9 }), lengthPrefixed({ inclusive: true }));
  fc.assert(
    fc.property(framing, fc.uint8Array({ maxLength: 80 }), steps, (...input) => {
      try {
        parse(...input);
      } catch (error) {
        assert.ok(error instanceof FramingError);
      }
    }),
    RUNS,
  );
});

Deno.test("a text with a BOM, CRLF, blank lines and no last newline gives clean lines", () => {
  assert.deepEqual(parse(lines(), encodeUtf8("\ufeffa\r\n\r\nb\nc")), ["a", "", "b", "c"]);
});

Deno.test("a line may be as long as maxLength, whatever its ending", () => {
  assert.deepEqual(parse(lines({ maxLength: 3 }), encodeUtf8("abc\r\n"), [1]), ["abc"]);
  assert.throws(() => parse(lines({ maxLength: 3 }), encodeUtf8("abcd")), { code: "too_large" });
});

Deno.test("bytes that are not UTF-8 are an error unless they are to be replaced", () => {
  assert.throws(() => parse(lines(), Uint8Array.of(0xe9, 10)), /not UTF-8/);
  assert.deepEqual(parse(lines({ invalid: "replace" }), Uint8Array.of(0xe9, 10)), ["\ufffd"]);
});

Deno.test("a prefix is big-endian unless told otherwise", () => {
  const prefix = (options) => [...lengthPrefixed(options).encode(new Uint8Array(258)).slice(0, 4)];
  assert.deepEqual(prefix({}), [0, 0, 1, 2]);
  assert.deepEqual(prefix({ littleEndian: true, inclusive: true }), [6, 1, 0, 0]);
});

Deno.test("what would not come out as one message is not sent", () => {
  assert.throws(() => lines().encode(encodeUtf8("a\nQUIT")), { code: "invalid_argument" });
  assert.throws(() => lengthPrefixed({ size: 1 }).encode(new Uint8Array(256)), /Raise "size"/);
});

testOn(["memory"], "a frame that is too large or cut short is the peer's fault", async (given) => {
  for (
    const [bytes, code] of [[[255, 0, 0, 0], "too_large"], [[0, 0, 0, 5, 1], "protocol_error"]]
  ) {
    const { promise, resolve } = Promise.withResolvers();
    const { context } = given;
    const close = (_socket, reason) => resolve([reason.code, reason.fault]);
    const { port } = await serve({ context, port: 0, framing: lengthPrefixed(), close });
    const socket = await connect({ context, port });
    socket.send(Uint8Array.from(bytes));
    socket.end();
    assert.deepEqual(await promise, [code, "peer"]);
  }
});
