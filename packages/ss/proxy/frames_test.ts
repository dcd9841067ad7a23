import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import * as wire from "./frames.ts";

const { Flag, LinkError, ToClient, ToProxy } = wire;
const SEEDED = { seed: 7, numRuns: 300 };

function written(type, payload, flags, size, rideshare) {
  const frames = [];
  const out = {
    reserve: (
      length,
    ) => (frames.push(Buffer.alloc(length, 0xee)), { bytes: frames.at(-1), start: 0 }),
    commit: () => "ok",
  };
  wire.writePayload(out, type, payload, flags, size, rideshare);
  return Buffer.concat(frames);
}

/** Offers `bytes` as the core does: in pieces, with what was left over in front. */
function read(bytes, types, cuts = [Infinity]) {
  const frames = [];
  const reader = {
    payload: (data, flags, rideshare) => frames.push({ data: Buffer.from(data), flags, rideshare }),
    control: (type, body) => frames.push({ type, body: Buffer.from(body) }),
  };
  for (let start = 0, end = 0, turn = 0; end < bytes.length;) {
    end += cuts[turn++ % cuts.length];
    start += wire.readFrames(bytes.subarray(start, end), types, reader, { reading: true });
  }
  return frames;
}

const name = fc.string({ minLength: 1, maxLength: 30, unit: "binary" });
const u32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

Deno.test("any split of a link's bytes gives the same frames", () => {
  const anyFrame = fc.oneof(
    fc.tuple(fc.uint8Array({ maxLength: 300 }), fc.nat(31), fc.option(name, { nil: undefined }))
      .map(([data, flags, ride]) => written(ToClient.PAYLOAD, data, flags, 100, ride)),
    fc.tuple(u32, u32).map(([state, ordinal]) => wire.stateFrame(state, ordinal)),
    fc.tuple(name, fc.uint8Array()).map((pair) => wire.metadataFrame(ToClient.METADATA, ...pair)),
  );
  const property = fc.property(fc.array(anyFrame), cuts, (frames, cuts) => {
    const bytes = Buffer.concat(frames);
    assert(read(bytes, ToClient).length >= frames.length);
    assert.deepEqual(read(bytes, ToClient, cuts), read(bytes, ToClient));
  });
  fc.assert(property, SEEDED);
});

Deno.test("a payload cut into frames starts on the first and ends on the last", () => {
  const size = fc.integer({ min: 1, max: 50 });
  const property = fc.property(
    fc.uint8Array({ maxLength: 200, size: "max" }),
    size,
    (data, size) => {
      const frames = read(written(ToProxy.PAYLOAD, data, Flag.START | Flag.END, size), ToProxy);
      assert.deepEqual(Buffer.concat(frames.map((each) => each.data)), Buffer.from(data));
      frames.forEach(({ flags, data }, index) => {
        const edges = (index === 0 ? Flag.START : 0) | (index === frames.length - 1 ? Flag.END : 0);
        assert(flags === edges && data.length <= size);
      });
    },
  );
  fc.assert(property, SEEDED);
});

Deno.test("each control frame reads back as it was written", () => {
  const body = (frame) => frame.subarray(3);
  const property = fc.property(name, u32, u32, fc.boolean(), (text, a, b, flag) => {
    const hello = { streamType: text, pid: a >>> 1, credit: b, extended: flag };
    assert.deepEqual(wire.parseHello(body(wire.helloFrame(hello))), hello);
    const result = { created: flag, bufferSize: a, rideshare: ["one", "two"] };
    assert.deepEqual(wire.parseResult(body(wire.resultFrame(result))), result);
    assert.deepEqual(wire.parseState(body(wire.stateFrame(a, b))), { state: a, ordinal: b });
    assert.equal(wire.parseNumber(body(wire.numberFrame(ToProxy.LENGTH, a))), a);
    const value = Uint8Array.of(a, b);
    const metadata = wire.metadataFrame(ToProxy.METADATA, text, value);
    assert.deepEqual(wire.parseMetadata(body(metadata)), { name: text, value });
  });
  fc.assert(property, SEEDED);
});

Deno.test("random bytes give frames or a LinkError, and nothing else", () => {
  const parsers = Object.entries(wire).filter(([name]) => name.startsWith("parse"));
  const property = fc.property(fc.uint8Array({ maxLength: 40, size: "max" }), (bytes) => {
    const attempts = [
      ...parsers.map(([, parse]) => () => parse(bytes)),
      () => read(bytes, ToProxy),
      () => read(wire.frame(ToClient.PAYLOAD, bytes), ToClient),
    ];
    for (const attempt of attempts) {
      try {
        attempt();
      } catch (error) {
        assert(error instanceof LinkError, error);
      }
    }
  });
  fc.assert(property, { ...SEEDED, numRuns: 1000 });
});

Deno.test("a peer that speaks HTTP is refused at its first byte", () => {
  assert.throws(() => read(Buffer.from("G"), ToProxy), /type 0x47/);
});
