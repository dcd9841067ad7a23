import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { openIndex, writeIndex } from "@netrole/search";
import { Decoder } from "../../../packages/search/decoder.ts";
import { pieces } from "../harness.ts";
import { join } from "../random.ts";
import { save } from "./configuration.ts";

const WORDS =
  "one|Two|on|caf\xc3\xa9|e\xcc\x81|\xe6\x97\xa5\xe6\x9c\xac|a_b|\xef\xac\x81|\xf0\x9f\x98\x80|1.5";

let index;

async function sampleIndex() {
  const file = save("index", new Uint8Array());
  {
    using writer = writeIndex(file, { rebuild: true });
    await writer.add("a.txt", join(WORDS.replaceAll("|", " "), "\none two\n"));
    writer.commit();
  }
  return openIndex(file);
}

export const SEARCH = {
  "search-queries": {
    about: "Queries and prefixes, which SQLite must never take for its own syntax",
    make: (r) => r.some(1, 6, () => r.word(`${WORDS}| | | |"|*|^|(|NEAR|OR|NOT|a:|\xe2\x80\x9c`)),
    async run(input) {
      index ??= await sampleIndex();
      const query = input.toString();
      return [index.search(query), [...index.lines(query)], index.complete(query)];
    },
  },
  "search-decoding": {
    about: "Text in UTF-8, UTF-16 and Windows-1252, past the part that is sniffed",
    make(r) {
      const text = join(
        "a ".repeat(r.pick(0, 1020, 2040)),
        r.some(0, 20, () => r.word(`${WORDS}|\xe9|\x80|\r\n`)),
      );
      const wide = Buffer.from(r.pick("", "\ufeff") + text, "utf16le");
      return r.pick(text, ["\xef\xbb\xbf", text], wide, () => wide.swap16());
    },
    split: true,
    run(input, cut) {
      const decoder = new Decoder();
      const parts = Array.from(pieces(input, cut), (piece) => decoder.decode(piece, false));
      const text = parts.join("") + decoder.decode(new Uint8Array(), true);
      if (decoder.binary) return { refused: true };
      assert(text.isWellFormed());
      return text;
    },
  },
};
