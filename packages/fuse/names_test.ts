import assert from "node:assert/strict";
import fc from "fast-check";
import { decodeName, encodeName, errnoOf, FilesystemError, splitPath } from "./contract.ts";

Deno.test("any bytes come back unchanged from their name", () => {
  const edges = fc.constantFrom(0x41, 0x80, 0xa0, 0xb2, 0xbb, 0xbd, 0xbf, 0xc2, 0xed, 0xef, 0xf0);
  const bytes = fc.oneof(fc.uint8Array(), fc.array(edges).map((list) => Uint8Array.from(list)));
  const holds = (name) => assert.deepEqual(encodeName(decodeName(name)), name);
  fc.assert(fc.property(bytes, holds), { seed: 1, numRuns: 3000 });
});

Deno.test("a name in UTF-8 is its text, with a byte-order mark kept", () => {
  for (const name of ["", "a", "\ufeffcafé", "日本語", "💀\ufffd", "\u{10080}"]) {
    assert.equal(decodeName(new TextEncoder().encode(name)), name);
    assert.deepEqual(encodeName(name), new TextEncoder().encode(name));
  }
  assert.equal(decodeName(Uint8Array.of(0x63, 0xe9)), "c\udce9");
});

Deno.test("a path with .. or a NUL is refused", () => {
  assert.deepEqual(splitPath("//a/./..b/"), ["a", "..b"]);
  assert.deepEqual(["", "/", "a", "a/b"].map(splitPath), [[], [], ["a"], ["a", "b"]]);
  for (const path of ["/a/../b", "..", "../a", "/a/..", "/../"]) {
    assert.throws(() => splitPath(path), { code: "EACCES" });
  }
  assert.throws(() => splitPath("/a\0"), { code: "EINVAL" });
});

Deno.test("errors of Node, Deno and the web have an errno, and a bug has none", () => {
  assert.equal(errnoOf(new FilesystemError("ENOTEMPTY")), 39);
  assert.equal(new FilesystemError(-2).code, "ENOENT");
  for (const bad of [0, 512, NaN, "nonsense"]) assert.equal(new FilesystemError(bad).errno, 5);
  assert.equal(errnoOf({ code: "EROFS" }), 30);
  assert.equal(errnoOf(new Deno.errors.NotFound()), 2);
  assert.equal(errnoOf(AbortSignal.abort().reason), 4);
  for (const bug of [new TypeError(), null, "x", { code: "toString" }]) {
    assert.equal(errnoOf(bug), undefined);
  }
});
