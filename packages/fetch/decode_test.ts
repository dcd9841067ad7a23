import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import zlib from "node:zlib";
import fc from "fast-check";
import { decode } from "./decode.ts";

const PLAIN = Buffer.from("abc ".repeat(500) + "z".repeat(300_000) + "the end");
const ENCODED = {
  gzip: zlib.gzipSync(PLAIN),
  deflate: zlib.deflateSync(PLAIN),
  br: zlib.brotliCompressSync(PLAIN),
  zstd: zlib.zstdCompressSync(PLAIN),
};
const RUNS = { seed: 8878, numRuns: 60 };
const codings = fc.constantFrom(...Object.keys(ENCODED));

async function decoded(coding, bytes, size) {
  let at = 0;
  const source = () =>
    Promise.resolve(at < bytes.length ? bytes.subarray(at, at += size) : undefined);
  const pull = decode(source, [coding], new AbortController().signal);
  const chunks = [];
  for (let chunk; (chunk = await pull());) chunks.push(chunk);
  return Buffer.concat(chunks);
}

Deno.test("any split of a compressed body gives the same bytes", () =>
  fc.assert(
    fc.asyncProperty(codings, fc.integer({ min: 1, max: 80 }), async (coding, size) => {
      assert.ok(PLAIN.equals(await decoded(coding, ENCODED[coding], size)));
    }),
    RUNS,
  ));

Deno.test("a compressed body that is cut anywhere is an error", () =>
  fc.assert(
    fc.asyncProperty(codings, fc.nat(), async (coding, at) => {
      const cut = ENCODED[coding].subarray(0, 1 + at % (ENCODED[coding].length - 1));
      await assert.rejects(decoded(coding, cut, 16), { code: "bad_encoding" });
    }),
    RUNS,
  ));

Deno.test("random bytes give only bad_encoding", () =>
  fc.assert(
    fc.asyncProperty(codings, fc.uint8Array(), async (coding, tail) => {
      const bytes = Buffer.concat([ENCODED[coding].subarray(0, 4), tail]);
      await decoded(coding, bytes, 7).catch((error) => assert.equal(error.code, "bad_encoding"));
    }),
    RUNS,
  ));
