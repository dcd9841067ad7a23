import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fs from "node:fs";
import { DatabaseSync } from "node:sqlite";
import fc from "fast-check";
import { needs, testWith } from "../../tests/support/needs.ts";
import { scratch } from "../../tests/support/processes.ts";
import { Blocks, MAX_ROW } from "./blocks.ts";
import { Decoder } from "./decoder.ts";
import { MAX_FILES } from "./format.ts";
import { indexDirectory, openIndex, writeIndex } from "./mod.ts";

async function indexOf(files) {
  using stack = new DisposableStack();
  const file = `${stack.use(scratch()).path}/index`;
  using writer = writeIndex(file);
  for (const [path, content] of Object.entries(files)) await writer.add(path, content);
  writer.commit();
  const index = stack.use(openIndex(file));
  const kept = stack.move();
  const numbers = (query) => Array.from(index.lines(query), ({ line }) => line);
  return { index, numbers, [Symbol.dispose]: () => kept.dispose() };
}

function found(file, query) {
  using index = openIndex(file);
  return Array.from(index.lines(query), ({ path, line }) => `${path}:${line}`);
}

Deno.test("a line matches with all the words, phrases and prefixes", async () => {
  using it = await indexOf({ a: "red fox\nfox, RED\n\nred_fox reddish\nred\nfox" });
  assert.deepEqual(it.numbers("fox red"), [1, 2]);
  for (const phrase of ['"red fox"', "“red fox", "red-fox", '"red f"*', '"red f*"']) {
    assert.deepEqual(it.numbers(phrase), [1], phrase);
  }
  assert.deepEqual(it.numbers("red_fox"), [4]);
  assert.deepEqual(it.numbers("red*"), [1, 2, 4, 5]);
});

Deno.test("files rank by priority, then by matching lines, and their writes may interleave", () => {
  using folder = scratch();
  using writer = writeIndex(`${folder.path}/i`);
  const sinks = [writer.file("few"), writer.file("many"), writer.file("top", { priority: 1 })];
  for (const piece of ["a wo", "rd\n"]) for (const sink of sinks) sink.write(piece);
  sinks[1].write("word\nother\n");
  assert.throws(() => writer.commit(), { code: "invalid_state" });
  for (const sink of sinks) sink.end();
  writer.commit();
  using index = openIndex(`${folder.path}/i`);
  const lines = [{ line: 1, text: "a word", marks: [[2, 6]] }];
  assert.deepEqual(index.search("word", { maxFiles: 2, maxLines: 1 }), {
    files: [
      { path: "top", matches: 1, totalLines: 1, lines },
      { path: "many", matches: 2, totalLines: 3, lines },
    ],
    totalFiles: 3,
    totalMatches: 4,
    truncated: false,
  });
  assert.deepEqual(index.search("other", { maxQuote: 0 }).files[0].lines, [{
    line: 3,
    text: "",
    marks: [],
  }]);
  assert.deepEqual(index.search("other", { maxLines: 0 }).files[0].lines, []);
});

Deno.test("suggestions come commonest first, with their counts", async () => {
  using it = await indexOf({ a: "car cart Cart\ncarté cas caq", b: "CART car" });
  assert.deepEqual(it.index.complete("the CAR"), [
    { word: "cart", count: 3 },
    { word: "car", count: 2 },
    { word: "carte", count: 1 },
  ]);
  assert.equal(it.index.complete("ca", { maxWords: 1 }).length, 1);
});

Deno.test("case and accents fold both ways, and text with no spaces is found and marked", async () => {
  for (
    const [text, query, marked] of [
      ["un Café noir", "CAFE", "Café"],
      ["un cafe\u0301 noir", "café", "cafe\u0301"],
      ["un cafe", "café", "cafe"],
      ["Straße Łódź", '"strasse lodz"', "Straße Łódź"],
      ["ΟΔΌΣ", "οδος", "ΟΔΌΣ"],
      ["İstanbul", "istanbul", "İstanbul"],
      ["“Deno™”—x", "deno", "Deno"],
      ["ＦＵＬＬ", "full", "ＦＵＬＬ"],
      ["我们在東京都工作", "東京", "東京"],
      ["Denoでサーバーを書く", "deno", "Deno"],
      ["Denoでサーバーを書く", "ｻｰﾊﾞｰ", "サーバー"],
      ["서울에서 만나요", "서울", "서울"],
      ["𠮷野家", "𠮷", "𠮷"],
      ["ภาษาไทยง่าย", "ไทย", "ไทย"],
      ["東の京", "東京"],
      ["かき", "がき"],
    ]
  ) {
    using it = await indexOf({ a: text });
    const marks = it.index.search(query).files[0]?.lines[0].marks;
    assert.equal(marks?.map((mark) => text.slice(...mark)).join(""), marked, query);
  }
});

Deno.test("a terminal's colour codes are no part of any word", async () => {
  const text = "\x1b[1;31mERROR\x1b(B\x1b[m \x1b[38:5:4m\x1b[Kdisk\x1b[0m full [31mplain";
  using it = await indexOf({ log: `${"filler ".repeat(20)}\n${text}` });
  const marked = (query) =>
    it.index.search(query).files[0]?.lines[0].marks.map((mark) => text.slice(...mark));
  assert.deepEqual(marked("error"), ["ERROR"]);
  assert.deepEqual(marked('"error disk"'), [text.slice(7, text.indexOf("disk") + 4)]);
  assert.deepEqual(marked("31mplain"), ["31mplain"]);
  for (const code of ["31merror", "b", "0m", "kdisk"]) assert.equal(marked(code), undefined, code);
});

Deno.test("every encoding and line end gives the same lines", async () => {
  const utf16 = (text) => Buffer.from(text, "utf16le");
  const files = {};
  for (const end of ["\n", "\r\n", "\r", "\r\r\n"]) {
    const text = ["one", "", "déjà vu", ""].join(end);
    const forms = [text, `\ufeff${text}`].flatMap((it) => [it, utf16(it), utf16(it).swap16()]);
    for (const form of [...forms, Buffer.from(text, "latin1")]) {
      files[Object.keys(files).length] = form;
    }
  }
  using it = await indexOf(files);
  for (const [query, expected] of [["deja", "3:déjà vu"], ["one", "1:one"]]) {
    const lines = Array.from(it.index.lines(query), ({ line, text }) => `${line}:${text}`);
    assert.deepEqual(lines, Array(28).fill(expected));
  }
});

Deno.test("any split of the bytes gives the same lines", () => {
  const read = (chunks) => {
    const [decoder, rows] = [new Decoder(), []];
    const blocks = new Blocks((text) => -rows.length + rows.push(...text.split("\n")));
    for (const chunk of chunks) blocks.push(decoder.decode(chunk, false), false);
    blocks.push(decoder.decode(new Uint8Array(), true), true);
    return decoder.binary || [rows, blocks.lines];
  };
  const piece = fc.oneof(
    fc.constantFrom("\r", "\n", "é", "東", "𠮷", "a").map((it) => Buffer.from(it)),
    fc.uint8Array({ maxLength: 2 }),
  );
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 40 }), fc.nat(4), (pieces, size) => {
      const [head, tail] = [Buffer.alloc(4096, "x "), Buffer.concat(pieces)];
      const chunks = [head];
      for (let at = 0; at < tail.length; at += size + 1) {
        chunks.push(tail.subarray(at, at + size + 1));
      }
      assert.deepEqual(read(chunks), read([Buffer.concat([head, tail])]));
    }),
    { seed: 1, numRuns: 300 },
  );
});

Deno.test("whatever is typed is text", async () => {
  using it = await indexOf({ a: "a AND b\nNEAR(x)\ntext: y\nb" });
  assert.deepEqual(["AND", "a OR b", "NEAR(", "text:y", "-b", '"', "*"].map(it.numbers), [
    [1],
    [],
    [2],
    [3],
    [1, 4],
    [],
    [],
  ]);
  const unit = fc.oneof(
    fc.constantFrom(...`"'*^:(){}+- \0\ud800ab`),
    fc.string({ unit: "binary", maxLength: 1 }),
  );
  fc.assert(
    fc.property(fc.string({ unit }), (text) => {
      assert.ok(it.index.search(text, { maxMatches: 2 }).totalMatches <= 2);
      assert.ok(Array.isArray(it.index.complete(text)));
    }),
    { seed: 1, numRuns: 500 },
  );
  assert.throws(() => it.index.search("a".repeat(1025)), { code: "invalid_argument" });
});

Deno.test("a huge line keeps its words and its number, and is quoted around the match", async () => {
  using it = await indexOf({ a: `first\n${"filler ".repeat(MAX_ROW / 3)}needle end\nlast` });
  assert.deepEqual(["filler", "needle", "last"].map(it.numbers), [[2], [2], [3]]);
  assert.deepEqual(it.index.complete("f").map(({ word }) => word), ["filler", "first"]);
  assert.deepEqual(it.index.search("needle", { maxQuote: 17 }).files[0].lines, [
    { line: 2, text: "…filler needle end", marks: [[8, 14]] },
  ]);
});

Deno.test("marks past the thirtieth on one letter are dropped", async () => {
  using it = await indexOf({ a: `क${"\u0941".repeat(5000)}` });
  assert.deepEqual(it.index.complete("क"), [{ word: `क${"\u0941".repeat(30)}`, count: 1 }]);
});

Deno.test("maxMatches cuts a search short, and says so", async () => {
  using it = await indexOf({ a: Array.from({ length: 500 }, (_, n) => `all w${n}`).join("\n") });
  const totals = (query, maxMatches) => {
    const { totalMatches, truncated } = it.index.search(query, { maxMatches });
    return [totalMatches, truncated];
  };
  assert.deepEqual([totals("all", 500), totals("all", 499)], [[500, false], [499, true]]);
  assert.deepEqual([totals("w*", 100), totals("w49*", 100)], [[16, true], [11, false]]);
});

Deno.test("a second run reads only what changed, and forgets what is gone", async () => {
  using folder = scratch();
  const at = (name) => `${folder.path}/${name}`;
  const late = `${"word ".repeat(400_000)}\0`;
  const files = { same: "word", edit: "word öld", gone: "word", bin: "word\0", late };
  for (const [name, text] of Object.entries(files)) fs.writeFileSync(at(name), text);
  const run = async (options) => {
    const { indexed, unchanged, removed, binary } = await indexDirectory(at(""), at("i"), options);
    return [indexed, unchanged, removed, binary];
  };
  assert.deepEqual(await run(), [3, 0, 0, 2]);
  const { ino } = fs.statSync(at("i"));
  assert.deepEqual([await run(), fs.statSync(at("i")).ino], [[0, 3, 0, 2], ino]);
  fs.writeFileSync(at("edit"), "new\nword");
  fs.rmSync(at("gone"));
  assert.deepEqual(await run(), [1, 1, 1, 2]);
  assert.deepEqual([found(at("i"), "word"), found(at("i"), "old")], [["edit:2", "same:1"], []]);
  {
    using index = openIndex(at("i"));
    assert.deepEqual([index.complete("w"), index.complete("o")], [
      [{ word: "word", count: 2 }],
      [],
    ]);
  }
  assert.deepEqual(await run({ rebuild: true, exclude: (path) => path === "same" }), [1, 0, 0, 2]);
  await assert.rejects(run({ signal: AbortSignal.abort() }), { name: "AbortError" });
  await assert.rejects(indexDirectory(at("missing"), at("i")), { code: "ENOENT" });
  assert.deepEqual(found(at("i"), "word"), ["edit:2"]);
});

testWith([needs.unix()], "links, loops and pipes are counted and never opened", async () => {
  using folder = scratch();
  const at = (name) => `${folder.path}/${name}`;
  const names = ["-x", "a\nb", "a\\b", "é 東:'\"%"];
  for (const name of names) fs.writeFileSync(at(name), "word");
  for (const [name, to] of [["loop", "."], ["self", "self"], ["twin", "-x"]]) {
    fs.symlinkSync(to, at(name));
  }
  new Deno.Command("mkfifo", { args: [at("pipe")] }).outputSync();
  assert.equal((await indexDirectory(at("loop"), at("i"))).special, 4);
  assert.deepEqual(found(at("i"), "word"), names.map((name) => `${name}:1`));
});

Deno.test("there is one writer at a time, and one that gives up changes nothing", async () => {
  using folder = scratch();
  const file = `${folder.path}/i`;
  using first = writeIndex(file);
  await first.add("a", new Blob(["wo", "rd"]).stream());
  assert.throws(() => writeIndex(file), { code: "locked" });
  first.commit();
  using second = writeIndex(file);
  assert.deepEqual([second.remove("a"), second.remove("a")], [true, false]);
  second.close();
  assert.deepEqual(found(file, "word"), ["a:1"]);
  assert.ok(!fs.existsSync(`${file}.partial`));
});

testWith(
  [needs.unix()],
  "a reader in mid-query holds up no writer, and keeps its index",
  async () => {
    using folder = scratch();
    const file = `${folder.path}/i`;
    const write = async (text) => {
      using writer = writeIndex(file);
      await writer.add("a", text);
      writer.commit();
    };
    await write("old word\n".repeat(20_000));
    using index = openIndex(file);
    const lines = index.lines("word")[Symbol.iterator]();
    lines.next();
    await write("new word");
    assert.deepEqual(Array.from(lines, ({ text }) => text), Array(19_999).fill("old word"));
    assert.equal(index.search("new").totalMatches, 0);
    assert.deepEqual(found(file, "word"), ["a:1"]);
  },
);

Deno.test("another file is never overwritten, and another version is named", () => {
  using folder = scratch();
  const file = `${folder.path}/i`;
  assert.throws(() => openIndex(file), { code: "no_index" });
  assert.throws(() => openIndex(folder.path), { code: "not_an_index" });
  fs.writeFileSync(file, "my notes");
  assert.throws(() => writeIndex(file, { rebuild: true }), { code: "not_an_index" });
  assert.equal(fs.readFileSync(file, "utf8"), "my notes");
  fs.rmSync(file);
  writeIndex(file).commit();
  const database = new DatabaseSync(file);
  database.exec("PRAGMA user_version = 99");
  database.close();
  for (const open of [openIndex, writeIndex]) {
    assert.throws(() => open(file), { code: "wrong_version", message: /version 99/ });
  }
  writeIndex(file, { rebuild: true }).commit();
  assert.deepEqual(found(file, "a"), []);
});

Deno.test("text with no spaces is completed to whole words", async () => {
  using it = await indexOf({ a: "東京に行く。東京の天気\n東北、東。京\nコンピューターを使う" });
  assert.deepEqual(it.index.complete("to 東"), [
    { word: "東京", count: 2 },
    { word: "東", count: 1 },
    { word: "東北", count: 1 },
  ]);
  assert.deepEqual(it.index.complete("ｺﾝﾋﾟ"), [{ word: "コンピューター", count: 1 }]);
  assert.deepEqual(it.index.complete("東京の天"), [{ word: "東京の天気", count: 1 }]);
  assert.deepEqual(it.index.complete("東", { maxMatches: 1 }), [{ word: "東京", count: 1 }]);
});

Deno.test("lines of every length come back whole, with their numbers", async () => {
  const lines = Array.from(
    { length: 700 },
    (_, n) => `é${n} all ${"x ".repeat(n % 50 ? n % 9 : 9 * n)}`,
  );
  const files = { a: lines.join("\n\n"), 'b "\\\n': lines.slice(0, 300).join("\r\n") };
  using it = await indexOf(files);
  const [a, b] = Object.keys(files);
  assert.deepEqual([...it.index.lines("all")], [
    ...lines.map((text, n) => ({ path: a, line: 2 * n + 1, text })),
    ...lines.slice(0, 300).map((text, n) => ({ path: b, line: n + 1, text })),
  ]);
});

Deno.test("a stream that fails is left out, and the other files can be committed", async () => {
  using folder = scratch();
  using writer = writeIndex(`${folder.path}/i`);
  async function* cut() {
    yield "word\n".repeat(2000);
    throw new Error("The line went dead.");
  }
  await writer.add("whole", "word");
  await assert.rejects(writer.add("cut", cut()), /went dead/);
  writer.commit();
  assert.deepEqual(found(`${folder.path}/i`, "word"), ["whole:1"]);
});

Deno.test("an index that has used up its file numbers says so, and stays whole", async () => {
  using folder = scratch();
  const file = `${folder.path}/i`;
  writeIndex(file).commit();
  const database = new DatabaseSync(file);
  database.exec(`INSERT INTO files (id, path, priority) VALUES (${MAX_FILES - 2}, 'old', 0)`);
  database.close();
  using fits = writeIndex(file);
  await fits.add("last", "one\nword");
  fits.commit();
  using writer = writeIndex(file);
  await assert.rejects(writer.add("more", "word"), { code: "too_large" });
  assert.deepEqual(found(file, "word"), ["last:2"]);
});
