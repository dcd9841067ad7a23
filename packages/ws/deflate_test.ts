import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { testWith } from "../../tests/support/needs.ts";
import { Deflate } from "./deflate.ts";
import { ZlibStream } from "./zlib_stream.ts";

testWith([], "a level that was chosen holds for a tiny message", () => {
  const message = Buffer.from("0110100110010110100101100110100100111010".repeat(3));
  const at = (level) => {
    const [stream, parts] = [ZlibStream.deflater(15, level), []];
    stream.run(message, (bytes) => parts.push(...bytes));
    stream.close();
    return parts.slice(0, -4);
  };
  const deflate = new Deflate({ sendWindowBits: 15 }, { level: 9, threshold: 0 });
  assert.notDeepEqual(at(9), at(1));
  assert.deepEqual([...deflate.compress(message, true)], at(9));
});
