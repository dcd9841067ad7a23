import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { EVERY_TYPE, u32 } from "../../tests/support/dbus.ts";
import { BoundedCache } from "./bounded_cache.ts";
import { WireError } from "./errors.ts";
import { fromJson, toJson } from "./json.ts";
import { marshal } from "./marshal.ts";
import { Reader } from "./reader.ts";
import { parseSignature } from "./signature.ts";
import { unmarshal } from "./unmarshal.ts";
import { Variant } from "./variant.ts";
import { Writer } from "./writer.ts";

function write(signature, args, little = true) {
  const writer = Writer.borrow(little);
  marshal(writer, signature, args);
  const bytes = Buffer.from(writer.bytes.subarray(0, writer.at));
  writer.giveBack();
  return bytes;
}

const read = (signature, bytes, little = true) =>
  unmarshal(new Reader(bytes, 0, bytes.length, little), signature);
const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");
const nest = (depth) => depth === 0 ? new Variant("y", 1) : new Variant("v", nest(depth - 1));

const BASIC = {
  y: fc.nat(255),
  b: fc.boolean(),
  n: fc.integer({ min: -32768, max: 32767 }),
  q: fc.nat(65535),
  i: fc.integer(),
  u: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  x: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  t: fc.bigInt(0n, 2n ** 64n - 1n),
  d: fc.double().map((value) => value + 0),
  s: fc.string({ unit: "binary", maxLength: 30 }).map((text) => text.replaceAll("\0", "")),
  o: fc.constantFrom("/", "/a", "/org/x_1/9"),
  g: fc.constantFrom("", "a{sv}", "(ii)s"),
};

/** Pairs of a type and the generator of its values. */
function types(depth) {
  const basic = fc.constantFrom(...Object.entries(BASIC));
  if (depth === 0) return basic;
  const inner = types(depth - 1), few = { maxLength: 3 };
  return fc.oneof(
    basic,
    fc.constant(["v", variants(depth - 1)]),
    inner.map((
      [type, values],
    ) => [`a${type}`, type === "y" ? fc.uint8Array() : fc.array(values, few)]),
    fc.array(inner, { minLength: 1, ...few }).map((fields) => [
      `(${fields.map(([type]) => type).join("")})`,
      fc.tuple(...fields.map(([, values]) => values)),
    ]),
    fc.tuple(basic, inner).map(([[key, keys], [type, values]]) => [
      `a{${key}${type}}`,
      fc.array(fc.tuple(keys, values), few).map((entries) => new Map(entries)),
    ]),
  );
}

function variants(depth) {
  return types(depth).chain(([type, values]) => values.map((value) => new Variant(type, value)));
}

Deno.test("values are laid out as in the specification's examples", () => {
  assert.deepEqual(
    write("sss", ["foo", "+", "bar"]),
    hex("03000000 666f6f00 01000000 2b000000 03000000 62617200"),
  );
  assert.deepEqual(write("ax", [[5n]], false), hex("00000008 00000000 0000000000000005"));
  assert.deepEqual(
    write("v", [new Variant("t", 5n)], false),
    hex("01740000 00000000 0000000000000005"),
  );
});

Deno.test("an empty array is still padded to its element's boundary", () => {
  assert.deepEqual(write("axy", [[], 9]), hex("00000000 00000000 09"));
});

Deno.test("any value comes back the same, in either byte order and at any offset", () => {
  const check = (value, little, offset) => {
    const bytes = Buffer.concat([Buffer.alloc(offset, 9), write("yv", [1, value], little)]);
    assert.deepEqual(unmarshal(new Reader(bytes, offset, bytes.length, little), "yv"), [1, value]);
  };
  fc.assert(fc.property(variants(3), fc.boolean(), fc.nat(7), check), {
    seed: 1,
    numRuns: 1000,
    examples: [[EVERY_TYPE, true, 0], [EVERY_TYPE, false, 3]],
  });
});

Deno.test("any value survives JSON", () => {
  fc.assert(
    fc.property(variants(3), (value) => {
      const args = fromJson("v", JSON.parse(JSON.stringify(toJson([value]))));
      assert.deepEqual(read("v", write("v", args)), [value]);
    }),
    { seed: 2, numRuns: 500, examples: [[EVERY_TYPE]] },
  );
});

Deno.test("JSON gives variants a type where that is plain, and never names a descriptor", () => {
  const guessed = fromJson("av", [["a", true, 1, 2 ** 40, 0.5]])[0].map((each) => each.signature);
  assert.deepEqual(guessed, ["s", "b", "i", "x", "d"]);
  assert.throws(() => fromJson("v", [[1]]), /"signature"/);
  assert.throws(() => fromJson("v", [{ signature: "ah", value: [0] }]), /descriptor/);
  assert.throws(() => fromJson("ss", ["a"]), /takes 2 values, not 1/);
});

Deno.test("damaged bytes give a value or a protocol error, and nothing else", () => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
  fc.assert(
    fc.property(variants(3), damage, (value, changes) => {
      const bytes = write("v", [value]);
      for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
      try {
        assert.ok(read("v", bytes)[0] instanceof Variant);
      } catch (error) {
        assert.ok(error instanceof WireError, error);
      }
    }),
    { seed: 3, numRuns: 2000 },
  );
});

Deno.test("bytes that break a rule of the format are refused by name", () => {
  for (
    const [signature, bytes, why] of [
      ["b", "02000000", /boolean is 2/],
      ["yu", "01010000 00000000", /Padding/],
      ["s", "01000000 6161", /end in a NUL/],
      ["s", "02000000 610000", /holds a NUL/],
      ["s", "02000000 c08000", /UTF-8/],
      ["s", "03000000 eda08000", /UTF-8/],
      ["s", "ffffffff 00", /past the end/],
      ["o", "02000000 2f2f00", /object path/],
      ["g", "01 7a00", /signature "z"/],
      ["v", "02 797900 0101", /one complete type/],
      ["au", "03000000 01000000", /past the end/],
      ["ay", "01000004", /64 MiB/],
      ["y", "0101", /longer than its signature/],
    ]
  ) assert.throws(() => read(signature, hex(bytes)), { code: "protocol_error", message: why });
});

Deno.test("a value that does not fit its type is refused, never rounded or wrapped", () => {
  for (
    const [signature, value] of [
      ["y", 256],
      ["i", 1.5],
      ["i", "1"],
      ["u", -1],
      ["x", 2 ** 53],
      ["x", 2n ** 63n],
      ["t", -1n],
      ["b", 1],
      ["d", 1n],
      ["s", "a\0"],
      ["s", "\ud800"],
      ["s", undefined],
      ["o", "/a/"],
      ["g", "a"],
      ["v", "bare"],
      ["as", "text"],
      ["ay", [300]],
      ["(ii)", [1]],
      ["a{sv}", [["a", 1]]],
      ["a{us}", { 1: "a" }],
    ]
  ) {
    const expected = { code: "invalid_argument", message: /^Argument 2 of/ };
    assert.throws(() => write(`y${signature}`, [0, value]), expected);
  }
  assert.throws(() => write("s", []), /takes an array of 1/);
});

Deno.test("plain objects, typed arrays and safe numbers are taken too", () => {
  const args = read("a{ss}aqx", write("a{ss}aqx", [{ a: "b" }, Uint16Array.of(1, 2), -5]));
  assert.deepEqual(args, [new Map([["a", "b"]]), [1, 2], -5n]);
});

Deno.test("signatures keep to the grammar, 255 characters and 32 levels of each container", () => {
  const deepest = `${"a".repeat(32)}${"(".repeat(32)}y${")".repeat(32)}`;
  for (const good of ["", "y".repeat(255), deepest]) {
    assert.equal(parseSignature(good).map(({ text }) => text).join(""), good);
  }
  const tooDeep = [`${"a".repeat(33)}y`, `${"(".repeat(33)}y${")".repeat(33)}`];
  const bad = ["a", "()", "(i", "i)", "{ss}", "a{vs}", "a{s}", "a{sss}", "r", "m", "y".repeat(256)];
  for (const text of [...bad, ...tooDeep]) {
    assert.throws(() => parseSignature(text), { code: "invalid_argument" }, text);
  }
});

Deno.test("values nest 64 deep and no deeper, both ways", () => {
  const deepest = write("v", [nest(63)]);
  assert.deepEqual(read("v", deepest), [nest(63)]);
  assert.throws(() => write("v", [nest(64)]), /nest 64 deep/);
  assert.throws(() => read("v", Buffer.concat([hex("017600"), deepest])), /more than 64 deep/);
  const loop = [];
  loop.push(new Variant("av", loop));
  assert.throws(() => write("av", [loop]), /hold themselves/);
});

Deno.test("an array holds 64 MiB and a message 128 MiB", () => {
  const most = new Uint8Array(2 ** 26);
  const bytes = write("ay", [most]);
  assert.deepEqual(bytes.subarray(0, 4), u32(2 ** 26));
  assert.equal(read("ay", bytes)[0].length, 2 ** 26);
  assert.throws(() => write("ay", [new Uint8Array(2 ** 26 + 1)]), /64 MiB/);
  assert.throws(() => write("ayay", [most, most]), /128 MiB/);
});

Deno.test("a small message cannot become more than 2^22 objects", () => {
  const signature = `a${"(".repeat(32)}t${")".repeat(32)}`;
  const body = (count) => Buffer.concat([u32(8 * count), Buffer.alloc(4 + 8 * count)]);
  assert.equal(read(signature, body(1000))[0].length, 1000);
  assert.throws(() => read(signature, body(2 ** 17)), /more than 4194304 containers/);
});

Deno.test("bytes that are read are a copy", () => {
  const bytes = write("ay", [[1, 2]]);
  const [copy] = read("ay", bytes);
  bytes.fill(0);
  assert.deepEqual([...new Uint8Array(copy.buffer)], [1, 2]);
});

Deno.test("a cache makes each value once, and forgets rather than grows", () => {
  const made = [];
  const cache = new BoundedCache(2, (key) => made.push(key));
  for (const key of "ababca") cache.get(key);
  assert.deepEqual(made, [..."abca"]);
});
