import assert from "node:assert/strict";
import { readUint32, readUint32LE, writeUint32 } from "./words.ts";

Deno.test("a word with its top bit set is read unsigned, in either byte order", () => {
  const bytes = new Uint8Array(6);
  assert.equal(writeUint32(bytes, 1, 0xf1e2d3c4), 5);
  assert.deepEqual([...bytes], [0, 0xf1, 0xe2, 0xd3, 0xc4, 0]);
  assert.equal(readUint32(bytes, 1), 0xf1e2d3c4);
  assert.equal(readUint32LE(bytes, 1), 0xc4d3e2f1);
});
