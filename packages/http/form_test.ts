import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { FormError, formParts } from "./mod.ts";

const MULTIPART = "multipart/form-data; boundary=b";
const URLENCODED = "application/x-www-form-urlencoded; charset=UTF-8";
const RUNS = { seed: 7578, numRuns: 150 };
const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

function message(type, content, sizes = [1]) {
  const bytes = Buffer.from(content);
  const chunks = [];
  for (let at = 0; at < bytes.length;) {
    chunks.push(bytes.subarray(at, at += sizes[chunks.length % sizes.length]));
  }
  return new Response(ReadableStream.from(chunks), { headers: { "content-type": type } });
}

async function parse(source, options) {
  const parts = [];
  for await (const part of formParts(source, options)) {
    parts.push([
      part.name,
      await part.text(),
      ...part.filename === undefined ? [] : [part.filename],
    ]);
  }
  return parts;
}

const part = (disposition, content = "x") =>
  `--b\r\nContent-Disposition: form-data; ${disposition}\r\n\r\n${content}\r\n`;

Deno.test("what the runtime's FormData writes is read back, however it is split", async () => {
  const content = fc.string({ unit: fc.constantFrom("\r", "\n", "-", "é", "a", "\0") });
  const name = fc.string({
    unit: fc.constantFrom("a", "ü", '"', " ", ";", "=", "😀"),
    minLength: 1,
  });
  const files = fc.array(fc.tuple(name, content, name), { minLength: 1, maxLength: 3 });
  await fc.assert(
    fc.asyncProperty(files, cuts, async (entries, sizes) => {
      const form = new FormData();
      for (const [field, text, file] of entries) form.append(field, new Blob([text]), file);
      const whole = new Response(form);
      const split = message(whole.headers.get("content-type"), await whole.bytes(), sizes);
      assert.deepEqual(await parse(split), entries);
    }),
    RUNS,
  );
});

Deno.test("urlencoded text reads as URLSearchParams reads it, however it is split", async () => {
  const unit = fc.constantFrom("a", "&", "=", "+", "%", "4", "1", "%C3%A9", "%2B", "%26", "z");
  await fc.assert(
    fc.asyncProperty(fc.string({ unit, maxLength: 30 }), cuts, async (text, sizes) => {
      assert.deepEqual(await parse(message(URLENCODED, text, sizes)), [
        ...new URLSearchParams(text),
      ]);
    }),
    RUNS,
  );
});

Deno.test("any bytes give parts or a FormError", async () => {
  const pieces = fc.constantFrom("--b", "\r\n", "--", part("name=a"), ":", '"', "\0", "é", " ");
  await fc.assert(
    fc.asyncProperty(fc.string({ unit: pieces }), cuts, async (text, sizes) => {
      const outcome = await parse(message(MULTIPART, text, sizes)).catch((error) => error);
      assert.ok(Array.isArray(outcome) || outcome instanceof FormError, outcome);
    }),
    RUNS,
  );
});

Deno.test("names are read as real clients write them, and lose their folders", async () => {
  const text = "preamble\r\n" + part("name=bare") + part('NAME="a\\"b"') + part('name="end\\"') +
    part('name="f"; filename="C:\\Users\\me\\a.txt"') + part('name="f"; filename="../.."') +
    part("name=f; filename=x; filename*=utf-8''caf%C3%A9+.txt") + part('name=f; filename=""', "") +
    "--b \t\r\ncontent-disposition: form-data;\r\n name=folded\r\n\r\n--b--\r\nepilogue";
  assert.deepEqual(await parse(message('Multipart/Form-Data; Boundary="b"', text)), [
    ["bare", "x"],
    ['a"b', "x"],
    ["end\\", "x"],
    ["f", "x", "a.txt"],
    ["f", "x", ""],
    ["f", "x", "café+.txt"],
    ["f", "", ""],
    ["folded", ""],
  ]);
});

Deno.test("a bad form, or one past a limit, is refused with its cause", async () => {
  const good = part("name=a", "12345").repeat(2) + "--b--";
  for (
    const [type, text, options, status, words] of [
      ["application/json", "{}", {}, 415, /Content-Type/],
      ["multipart/form-data", good, {}, 400, /needs a boundary/],
      [MULTIPART, "other", {}, 400, /does not hold the boundary/],
      [MULTIPART, good.slice(0, -9), {}, 400, /cut short/],
      [MULTIPART, good.replaceAll("\r", ""), {}, 400, /CRLF/],
      [MULTIPART, part("x=y") + "--b--", {}, 400, /with a name/],
      [MULTIPART, good, { maxParts: 1 }, 413, /maxParts/],
      [MULTIPART, good, { maxFieldSize: 4 }, 413, /maxFieldSize/],
      [MULTIPART, good, { maxPartSize: 4 }, 413, /maxPartSize/],
      [MULTIPART, part("a".repeat(99)), { maxHeaderSize: 64 }, 413, /maxHeaderSize/],
      [URLENCODED, "a".repeat(99), { maxHeaderSize: 64 }, 413, /maxHeaderSize/],
    ]
  ) await assert.rejects(parse(message(type, text), options), { status, message: words });
});

Deno.test("a part that is read after the loop has moved on fails, and is not cut", async () => {
  const parts = await Array.fromAsync(formParts(message(URLENCODED, "a=1&b=2")));
  assert.deepEqual(parts.map(({ name }) => name), ["a", "b"]);
  await assert.rejects(parts[0].text(), /before the loop/);
});

Deno.test("an endless upload is read only as far as its reader goes, and then cancelled", async () => {
  let pulls = 0, cancelled = false;
  const body = new ReadableStream({
    start: (controller) => controller.enqueue(Buffer.from(part("name=a; filename=a"))),
    pull: (controller) => (pulls++, controller.enqueue(new Uint8Array(65536))),
    cancel: () => void (cancelled = true),
  });
  const source = new Response(body, { headers: { "content-type": MULTIPART } });
  for await (const { body } of formParts(source)) {
    const reader = body.getReader();
    for (let i = 0; i < 5; i++) await reader.read();
    break;
  }
  assert.ok(pulls <= 7 && cancelled, `${pulls} pulls`);
});
