import assert from "node:assert/strict";
import fc from "fast-check";
import { FilesystemError } from "@netrole/fuse/filesystem";
import { i64, id64, Reader, text, timestamp, Writer } from "./codec.ts";
import { STDIOFS } from "./stdio_methods.ts";
import { WEBFUSE2 } from "./webfuse2_methods.ts";

function roundTrip(codec, value) {
  const writer = new Writer();
  codec.write(writer, value);
  return codec.read(new Reader(writer.view()));
}

Deno.test("numbers, names and times before 1970 come back unchanged", () => {
  const holds = (count, id, time, name) => {
    assert.equal(roundTrip(i64, count), count);
    assert.equal(BigInt(roundTrip(id64, id)), id);
    assert.equal(roundTrip(timestamp(i64), time), time);
    assert.equal(roundTrip(text, name), name);
  };
  const ids = fc.bigInt(0n, 2n ** 64n - 1n), times = fc.bigInt(-(2n ** 63n), 2n ** 63n);
  const names = fc.string({ unit: "grapheme" });
  fc.assert(fc.property(fc.maxSafeInteger(), ids, times, names, holds), { seed: 1, numRuns: 500 });
});

Deno.test("random bytes give a value or a FilesystemError, as any request or response", () => {
  const codecs = [WEBFUSE2, STDIOFS].flatMap(Object.values).flatMap(([, ...both]) => both);
  const holds = (bytes) => {
    for (const codec of codecs) {
      try {
        codec.read(new Reader(Uint8Array.from(bytes)));
      } catch (error) {
        assert.ok(error instanceof FilesystemError, error);
      }
    }
  };
  const byte = fc.oneof({ arbitrary: fc.constant(0), weight: 4 }, fc.nat(8), fc.nat(255));
  fc.assert(fc.property(fc.array(byte, { maxLength: 120, size: "max" }), holds), {
    seed: 1,
    numRuns: 200,
  });
});

Deno.test("a message past the limit is refused with EOVERFLOW", () => {
  assert.throws(() => new Writer().bytes(new Uint8Array(2 ** 24)), { code: "EOVERFLOW" });
});
