/**
 * What a word is. SQLite's `ascii` tokenizer splits ASCII at full speed and takes all else for
 * letters, so only text beyond ASCII, and a terminal's codes, are prepared here.
 */

const LETTER = String.raw`\p{L}\p{M}\p{Nd}\p{Nl}`;
/** In scripts with no spaces each character is a word, so that any run of them is a phrase. */
export const UNSPACED: string =
  ["Han", "Hiragana", "Katakana", "Hangul", "Thai", "Lao", "Khmer", "Myanmar"]
    .map((script) => String.raw`\p{sc=${script}}`).join("") + "ーｰﾞﾟ";

/** ECMA-48 §5.4's control sequences, such as colours, and the `ESC ( B` that `tput sgr0` adds. */
// deno-lint-ignore no-control-regex
const TERMINAL_CODE = /\x1b(?:\[[0-?]{0,64}[@-~]|\(B)/g;
const BEYOND_ASCII = /[^\0-\x7f]+/g;
const SEPARATORS = new RegExp(`[^${LETTER}]+`, "gu");
const ALONE = new RegExp(`[${UNSPACED}]`, "gu");
/** Accents, variation selectors and vowel points. Kana's voicing marks make another letter. */
const ACCENTS = /(?![\u3099\u309a])[\p{sc=Inherited}\u0591-\u05c7]/gu;
/** Normalizing sorts a run of marks in quadratic time. UAX #15 §13 allows real text 30. */
const PILED_MARKS = /([\p{M}ﾞﾟ]{30})[\p{M}ﾞﾟ]+/gu;
/** Letters that Unicode does not take apart, as people type them without the key. */
const SPELLINGS: Readonly<Record<string, string>> = {
  ß: "ss",
  æ: "ae",
  œ: "oe",
  ø: "o",
  ł: "l",
  đ: "d",
  ı: "i",
  ς: "σ",
};
const RESPELLED = new RegExp(`[${Object.keys(SPELLINGS).join("")}]`, "g");

/** Finds the words of text that has not been folded. */
export const WORD: RegExp = new RegExp(
  `[${UNSPACED}][\\u3099\\u309aﾞﾟ]?|(?:(?![${UNSPACED}])[${LETTER}_]){1,1024}`,
  "gu",
);

/** `text` with spaces for its terminal codes, whose last letter would join the next word. */
export function blankCodes(text: string): string {
  return text.replace(TERMINAL_CODE, (code) => " ".repeat(code.length));
}

/** `text` as the tokenizer is given it. Every line end stays as it is. */
export function fold(text: string): string {
  return blankCodes(text).replace(BEYOND_ASCII, (run) =>
    // Symbols go first, or "Deno™" would become one word.
    run.replace(SEPARATORS, " ").replace(PILED_MARKS, "$1").normalize("NFKD").toLowerCase().replace(
      SEPARATORS,
      " ",
    )
      .replace(ACCENTS, "").replace(RESPELLED, (letter) => SPELLINGS[letter]).normalize("NFC")
      .replace(ALONE, " $& "));
}

/** The words that the index holds for `text`. */
export function wordsOf(text: string): string[] {
  return fold(text).toLowerCase().match(/[\w\x80-\uffff]+/g) ?? [];
}
