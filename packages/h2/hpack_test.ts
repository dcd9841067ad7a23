import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync, readFileSync } from "node:fs";
import fc from "fast-check";
import { encodeBlock } from "../../tests/support/h2.ts";
import { needs, sharedFile, testWith } from "../../tests/support/needs.ts";
import { Violation } from "./frame.ts";
import { HpackDecoder } from "./hpack_decoder.ts";
import { HpackEncoder } from "./hpack_encoder.ts";
import { decodeHuffman, encodeHuffman, huffmanLength } from "./huffman.ts";

const SEEDED = { seed: 7541, numRuns: 300 };
const createDecoder = (limit = Infinity) => new HpackDecoder(limit, () => true);
const decode = (decoder, bytes) => decoder.decode(bytes, 0, bytes.length);
const latin1 = fc.uint8Array({ maxLength: 300 }).map((it) => Buffer.from(it).toString("latin1"));

for (const source of ["go-hpack", "nghttp2", "nghttp2-change-table-size"]) {
  testWith([needs.shared("hpack")], `the stories of ${source} decode, and encode again`, () => {
    const folder = sharedFile(`hpack/${source}`);
    const stories = readdirSync(folder);
    assert(stories.length > 0);
    for (const story of stories) {
      const [theirs, ours, encoder] = [createDecoder(), createDecoder(), new HpackEncoder()];
      for (const { wire, headers } of JSON.parse(readFileSync(`${folder}/${story}`)).cases) {
        const fields = headers.flatMap(Object.entries)
          .map(([name, value]) => [name, Buffer.from(value).toString("latin1")]);
        assert.deepEqual(decode(theirs, Buffer.from(wire, "hex")), fields);
        assert.deepEqual(decode(ours, encodeBlock(encoder, fields)), fields);
      }
    }
  });
}

Deno.test("any bytes survive the Huffman code", () => {
  const property = fc.property(latin1, (text) => {
    const bytes = new Uint8Array(huffmanLength(text));
    assert.equal(encodeHuffman(bytes, 0, text), bytes.length);
    assert.equal(decodeHuffman(bytes, 0, bytes.length), text);
  });
  fc.assert(property, SEEDED);
});

Deno.test("any fields survive any changes of the table's size", () => {
  const name = fc.constantFrom(":path", ":status", "cookie", "date", "x-a", "x-b");
  const field = fc.tuple(name, fc.oneof(fc.constantFrom("", "/", "200", "again"), latin1));
  const block = fc.tuple(fc.array(fc.nat(5000), { maxLength: 2 }), fc.array(field));
  const property = fc.property(fc.array(block), (blocks) => {
    const [encoder, decoder] = [new HpackEncoder(), createDecoder()];
    for (const [sizes, fields] of blocks) {
      for (const size of sizes) encoder.resize(size);
      assert.deepEqual(decode(decoder, encodeBlock(encoder, fields)), fields);
    }
  });
  fc.assert(property, SEEDED);
});

Deno.test("random bytes give fields or a COMPRESSION_ERROR", () => {
  const property = fc.property(fc.uint8Array({ maxLength: 40 }), (bytes) => {
    try {
      assert(decode(createDecoder(), bytes).flat().every((text) => typeof text === "string"));
    } catch (error) {
      assert(error instanceof Violation && error.code === "COMPRESSION_ERROR", error);
    }
  });
  fc.assert(property, { ...SEEDED, numRuns: 3000 });
});

Deno.test("a repeated field costs a byte, but a credential never enters the table", () => {
  const encoder = new HpackEncoder();
  const twice = (field) => [1, 2].map(() => encodeBlock(encoder, [field]));
  assert.equal(twice(["x-trace", "abcdef"])[1].length, 1);
  const [first, second] = twice(["authorization", "Bearer abcdef"]);
  assert.deepEqual(second, first);
  assert.equal(first[0] >> 4, 1);
});

Deno.test("a small block that stands for a huge list is refused", () => {
  const block = encodeBlock(new HpackEncoder(), Array(100).fill(["x", "y".repeat(1000)]));
  assert(block.length < 2000);
  assert.throws(() => decode(createDecoder(65_536), block), { code: "ENHANCE_YOUR_CALM" });
});
