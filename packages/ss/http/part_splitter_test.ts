import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { END, RELATED_END, START } from "../backend.ts";
import { StreamError } from "../errors.ts";
import { boundaryOf, PartSplitter } from "./part_splitter.ts";

function split(chunks) {
  const events = [];
  let part;
  const splitter = new PartSplitter("b", {
    head: (fields) => events.push(fields),
    data(bytes, flags) {
      part = (flags & START ? "" : part) + Buffer.from(bytes).toString("latin1");
      if (flags & END) events.push(part);
      if (flags & RELATED_END) events.push("closed");
    },
  });
  for (const chunk of chunks) splitter.push(Buffer.from(chunk, "latin1"));
  splitter.end();
  return events;
}

Deno.test("any split of a multipart body gives the same parts", () => {
  const body = "preamble\r\n--b\r\nA: 1\r\nB: 2\r\n 3\r\n\r\none\r\n-\r\n--b \r\n\r\n\r\ntwo" +
    "\r\n--b\r\nC: 4\r\n\r\n--b\r\n\r\n\r\n--b--\r\nepilogue";
  const expected = [
    [["A", "1"], ["B", "2 3"]],
    "one\r\n-",
    [],
    "\r\ntwo",
    [["C", "4"]],
    "",
    [],
    "",
    "closed",
  ];
  assert.deepEqual(split([...body]), expected);
  fc.assert(
    fc.property(fc.array(fc.nat(body.length)), (cuts) => {
      const at = [0, ...cuts.sort((a, b) => a - b), body.length];
      assert.deepEqual(
        split(at.slice(1).map((end, index) => body.slice(at[index], end))),
        expected,
      );
    }),
    { seed: 7 },
  );
});

Deno.test("a part ends with its boundary, and a body that ends inside one is an error", () => {
  assert.deepEqual(split(["--b\r\n\r\none\r\n--b"]), [[], "one", "closed"]);
  assert.throws(() => split(["--b\r\n\r\none"]), { code: "interrupted" });
  assert.throws(() => split(["--b\r\n", "x".repeat(70_000)]), { code: "too_large" });
});

Deno.test("random bytes give parts or a typed error", () => {
  const piece = fc.oneof(fc.constantFrom("\r\n", "--b", "--", ":"), fc.string());
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 30 }), (chunks) => {
      try {
        split(chunks);
      } catch (error) {
        assert.ok(error instanceof StreamError);
      }
    }),
    { seed: 7, numRuns: 500 },
  );
});

Deno.test("a boundary is found quoted or bare, in any multipart type", () => {
  assert.equal(boundaryOf('Multipart/Related; type="a/b"; Boundary="a b"'), "a b");
  assert.equal(boundaryOf("multipart/x-mixed-replace;boundary=--x; a=b"), "--x");
  assert.equal(boundaryOf("text/plain; boundary=x"), undefined);
});
