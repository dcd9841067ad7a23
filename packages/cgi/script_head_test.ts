import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { Refusal } from "./refusal.ts";
import { HeadReader } from "./script_head.ts";

function parse(text, step = Infinity) {
  const bytes = Buffer.from(text, "latin1");
  const reader = new HeadReader(200);
  let at = 0;
  while (at < bytes.length && !reader.head) at += reader.read(bytes.subarray(at, at + step));
  if (!reader.head) throw reader.unfinished();
  return { ...reader.head, headers: [...reader.head.headers], rest: text.slice(at) };
}

Deno.test("a BOM, CRLF, case and spacing make no difference to a header", () => {
  const clean = parse("Status: 404 Gone fishing\nContent-Type: text/plain\n\n\nbody");
  assert.deepEqual([clean.status, clean.statusText, clean.rest], [404, "Gone fishing", "\nbody"]);
  const text = "\xef\xbb\xbfSTATUS:404 Gone fishing \r\ncontent-type:\ttext/plain\n\r\n\nbody";
  assert.deepEqual(parse(text), clean);
  assert.deepEqual(parse("HTTP/1.0 404 Gone fishing\nContent-Type: text/plain\n\n\nbody"), clean);
});

Deno.test("a Location is a 302 unless there is a Status, and local only by itself", () => {
  const brief = (text) => [parse(text).status, parse(text).localRedirect];
  assert.deepEqual(brief("Location: http://localhost/\n\n"), [302, undefined]);
  assert.deepEqual(brief("Location: //localhost/\n\n"), [302, undefined]);
  assert.deepEqual(brief("Location: /a?b\n\n"), [302, "/a?b"]);
  assert.deepEqual(brief("Location: /a\nSet-Cookie: b=c\n\n"), [302, undefined]);
  assert.deepEqual(brief("Status: 301\nLocation: /a\n\n"), [301, undefined]);
});

Deno.test("cookies stay on lines of their own, and fields about the connection go", () => {
  const { headers } = parse("Set-Cookie: a=1\nConnection: close\nSet-Cookie: b=2\n\n");
  assert.deepEqual(headers, [["set-cookie", "a=1"], ["set-cookie", "b=2"]]);
});

Deno.test("a broken header is refused with its fault", () => {
  const faults = {
    "": /wrote nothing/,
    "\nbody": /is empty/,
    "Hello, world\n": /not "Name: value": "Hello, world"/,
    "A: b\rC: d\n\n": /not "Name: value"/,
    "A: b\n": /no blank line/,
    "Status: 101\n\n": /not 200 to 599/,
    "Status: 200\nStatus: 500\n\n": /repeats Status/,
    "Content-Length: many\n\n": /Content-Length/,
    "Transfer-Encoding: chunked\n\n": /Transfer-Encoding/,
    ["A: " + "b".repeat(200)]: /"maxHeaderSize"/,
  };
  for (const [text, fault] of Object.entries(faults)) assert.throws(() => parse(text), fault);
});

Deno.test("any split of any output gives the same header or the same refusal", () => {
  const known = fc.constantFrom("\n", "\r\n", "Status: 200", "Location: /", "A:", " ", "b\n\n");
  const piece = fc.oneof(known, known, fc.string({ unit: "binary-ascii", maxLength: 3 }));
  const outcome = (...input) => {
    try {
      return parse(...input);
    } catch (error) {
      assert.ok(error instanceof Refusal);
      return error.message;
    }
  };
  fc.assert(
    fc.property(fc.array(piece), fc.integer({ min: 1, max: 9 }), (pieces, step) => {
      assert.deepEqual(outcome(pieces.join(""), step), outcome(pieces.join("")));
    }),
    { seed: 4, numRuns: 1000 },
  );
});

Deno.test("a header may have 1000 lines and no more", () => {
  const read = (count) => new HeadReader(65_536).read(Buffer.from("A: b\n".repeat(count) + "\n"));
  assert.equal(read(1000), 5001);
  assert.throws(() => read(1001), /more than 1000 lines/);
});
