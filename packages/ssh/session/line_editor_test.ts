import assert from "node:assert/strict";
import fc from "fast-check";
import { LineEditor } from "./line_editor.ts";

const [UP, DOWN, RIGHT, LEFT] = [..."ABCD"].map((key) => `\x1b[${key}`);

/** Types `keys`, `step` bytes at a time, and gives the lines and what the screen was sent. */
function type(keys, { step = Infinity, columns = 80, ...options } = {}) {
  const writes = [], lines = [];
  const editor = new LineEditor({ write: (text) => writes.push(text), columns: () => columns });
  let bytes = typeof keys === "string" ? new TextEncoder().encode(keys) : keys;
  while (bytes.length > 0) {
    if (!editor.editing) editor.begin({ prompt: "> ", ...options });
    bytes = bytes.subarray(editor.feed(bytes.subarray(0, step)));
    if (!editor.editing) lines.push(editor.line);
  }
  return { lines, writes, screen: writes.join("") };
}

Deno.test("the usual keys edit a line", () => {
  for (
    const [keys, line] of [
      [`ac${LEFT}b${RIGHT}d`, "abcd"],
      ["bc\x01a\x05d", "abcd"],
      ["abc\x1b[H\x1b[3~\x1bOFd", "bcd"],
      ["one two  \x17three", "one three"],
      ["one two\x1bb\x0b\x1b[1;5D\x04", "ne "],
      [`abc${LEFT}\x15`, "c"],
      ["ae\u0301日😀\x7f\x7f\x08b", "ab"],
      ["wrong\x03right", "right"],
      ["a\x1b[15~\x00b", "ab"],
      ["x".repeat(5000), "x".repeat(4096)],
    ]
  ) assert.deepEqual(type(`${keys}\r`).lines, [line]);
  assert.deepEqual(type("a\r\nb\n\r\x04").lines, ["a", "b", "", undefined]);
});

Deno.test("history comes back with the arrows, and so does the unfinished line", () => {
  const { lines } = type(`one\rtwo\rtwo\r${UP}${UP}${UP}!\rnew${UP}${DOWN}${DOWN}\r`);
  assert.deepEqual(lines.slice(3), ["one!", "new"]);
});

Deno.test("Tab completes as far as it can, and then lists", () => {
  const complete = () => ["status", "stats", "reboot", "r\x1b[2J"];
  assert.deepEqual(type("r\tnow\rs\t\r", { complete }).lines, ["reboot now", "stat"]);
  assert.match(type("stat\t", { complete }).screen, /\nstats {2}status\n> stat$/);
});

Deno.test("typing is only echoed, a secret not at all, and a long line stays on its row", () => {
  assert.equal(type("abc\r", { step: 1 }).screen, "> abc\n");
  const secret = type(`abc\r${UP}\r`, { step: 1, secret: true });
  assert.deepEqual([secret.screen, secret.lines], ["> \n> \n", ["abc", ""]]);
  assert.equal(type("一二三四五六", { columns: 10 }).writes.at(-1), "四五六");
  assert.equal(type(`a日${LEFT}`).writes.at(-1), "a日\x1b[2D");
});

Deno.test("any bytes give the same lines however they are split", () => {
  const key = fc.oneof(fc.constantFrom(13, 27, 91, 65, 68, 127, 32), fc.nat(255));
  fc.assert(
    fc.property(fc.array(key, { size: "medium" }), fc.integer({ min: 1, max: 9 }), (keys, step) => {
      const bytes = Uint8Array.from(keys);
      assert.deepEqual(type(bytes, { step }).lines, type(bytes).lines);
    }),
    { seed: 22, numRuns: 300 },
  );
});
