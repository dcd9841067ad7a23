import { stripVTControlCharacters } from "node:util";
import type { ReadLineOptions } from "../api.ts";

const MAX_LENGTH = 4096, MAX_HISTORY = 100, MAX_SEQUENCE = 16;
const ESC = "\x1b";

/** The keys that send a sequence, as the control characters that do the same in Emacs. */
const SEQUENCES: ReadonlyMap<string, string> = new Map(
  Object.entries({
    "^P": "[A OA",
    "^N": "[B OB",
    "^F": "[C OC",
    "^B": "[D OD",
    "^A": "[H OH [1~ [7~",
    "^E": "[F OF [4~ [8~",
    "^W": "\x7f",
    "delete": "[3~",
    "word-left": "b [1;5D [1;3D",
    "word-right": "f [1;5C [1;3C",
  }).flatMap(([key, all]) => all.split(" ").map((text): [string, string] => [text, key])),
);

const MARK = /^[\p{Mn}\p{Me}\p{Cf}]/u;
const WIDE =
  /^[\p{Emoji_Presentation}\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe6f\uff00-\uff60\u{20000}-\u{3fffd}]/u;

/** The terminal that is edited on. */
export interface Screen {
  write(text: string): void;
  columns(): number;
}

/** Edits lines on a VT100. A line that is too long scrolls sideways, so it is always one row. */
export class LineEditor {
  /** Whether the line is unfinished. */
  editing = false;
  /** The finished line. There is none after Ctrl-D. */
  line: string | undefined;
  readonly #screen: Screen;
  readonly #decoder = new TextDecoder();
  readonly #history: string[] = [];
  #options: ReadLineOptions = {};
  /** The prompt's last line, which shares the row. */
  #prompt = "";
  /** Each is a character with its marks. */
  #cells: string[] = [];
  #cursor = 0;
  /** The history with the new line after it, as edited during this line. */
  #drafts: string[] = [];
  #draft = 0;
  /** What has come of an escape sequence. */
  #sequence: string | undefined;
  #afterReturn = false;
  /** What the row shows, if the cursor is at its end. */
  #shown: string | undefined;

  constructor(screen: Screen) {
    this.#screen = screen;
  }

  /** Shows the prompt of a new line. */
  begin(options: ReadLineOptions): void {
    const { prompt = "" } = this.#options = options;
    this.#shown = this.#prompt = prompt.slice(prompt.lastIndexOf("\n") + 1);
    this.#drafts = options.secret ? [""] : [...this.#history, ""];
    this.#draft = this.#drafts.length - 1;
    this.#cells = [];
    this.#cursor = 0;
    this.line = undefined;
    this.editing = true;
    this.#screen.write(prompt);
  }

  /** Takes typed bytes up to the end of the line, and says how many. */
  feed(bytes: Uint8Array): number {
    let at = 0;
    while (at < bytes.length && this.editing) {
      const text = this.#decoder.decode(bytes.subarray(at, ++at), { stream: true });
      for (const character of text) this.#type(character);
    }
    if (this.editing) this.#draw();
    return at;
  }

  #type(character: string): void {
    const afterReturn = this.#afterReturn;
    this.#afterReturn = character === "\r";
    if (character < " ") this.#sequence = character === ESC ? "" : undefined;
    else if (this.#sequence !== undefined) {
      const sequence = this.#sequence += character;
      if (/^(O|\[[ -?]*)$/.test(sequence) && sequence.length < MAX_SEQUENCE) return;
      this.#sequence = undefined;
      return this.#press(SEQUENCES.get(sequence));
    }
    if (character === "\n" && afterReturn) return;
    if (!/\p{Cc}/u.test(character)) return this.#insert(character);
    this.#press(`^${String.fromCharCode(character.charCodeAt(0) ^ 0x40)}`);
  }

  #press(key: string | undefined): void {
    const at = this.#cursor, end = this.#cells.length;
    switch (key) {
      case "^M":
      case "^J":
        return this.#finish(this.#cells.join(""));
      case "^D":
        return end === 0 ? this.#finish(undefined) : this.#cut(at, at + 1);
      case "^C":
        this.#leave("^C\n");
        return this.begin(this.#options);
      case "^A":
        return this.#move(0);
      case "^E":
        return this.#move(end);
      case "^B":
        return this.#move(at - 1);
      case "^F":
        return this.#move(at + 1);
      case "word-left":
        return this.#move(this.#wordEdge(-1));
      case "word-right":
        return this.#move(this.#wordEdge(1));
      case "^H":
      case "^?":
        return this.#cut(Math.max(at - 1, 0), at);
      case "delete":
        return this.#cut(at, at + 1);
      case "^U":
        return this.#cut(0, at);
      case "^K":
        return this.#cut(at, end);
      case "^W":
        return this.#cut(this.#wordEdge(-1), at);
      case "^P":
        return this.#recall(this.#draft - 1);
      case "^N":
        return this.#recall(this.#draft + 1);
      case "^I":
        return this.#complete();
      case "^L":
        this.#shown = "";
        return this.#screen.write(`${ESC}[H${ESC}[2J`);
    }
  }

  #insert(text: string): void {
    for (const character of text) {
      const before = this.#cells[this.#cursor - 1];
      if (MARK.test(character) && before?.length < 8) this.#cells[this.#cursor - 1] += character;
      else if (this.#cells.length < MAX_LENGTH) this.#cells.splice(this.#cursor++, 0, character);
      else this.#screen.write("\x07");
    }
  }

  #move(to: number): void {
    this.#cursor = Math.max(0, Math.min(to, this.#cells.length));
  }

  #cut(from: number, to: number): void {
    this.#cells.splice(from, to - from);
    this.#cursor = from;
  }

  #wordEdge(step: 1 | -1): number {
    let at = this.#cursor;
    const next = (): string | undefined => this.#cells[step < 0 ? at - 1 : at];
    while (next() === " ") at += step;
    while ((next() ?? " ") !== " ") at += step;
    return at;
  }

  #recall(index: number): void {
    if (index < 0 || index >= this.#drafts.length) return;
    this.#drafts[this.#draft] = this.#cells.join("");
    this.#cut(0, this.#cells.length);
    this.#insert(this.#drafts[this.#draft = index]);
  }

  #complete(): void {
    const text = this.#cells.slice(0, this.#cursor).join("");
    const word = text.slice(text.lastIndexOf(" ") + 1);
    const offered = this.#options.secret ? [] : this.#options.complete?.(text) ?? [];
    // The words may be names of files or peers, which must not drive the terminal.
    const words = [...new Set(offered)].filter((it) => it.startsWith(word) && !/\p{Cc}/u.test(it));
    if (words.length === 0) return this.#screen.write("\x07");
    if (words.length === 1) return this.#insert(`${words[0].slice(word.length)} `);
    let common = word;
    for (const character of words[0].slice(word.length)) {
      if (!words.every((it) => it.startsWith(common + character))) break;
      common += character;
    }
    if (common !== word) return this.#insert(common.slice(word.length));
    this.#leave(`\n${words.sort().join("  ")}\n`);
  }

  #finish(line: string | undefined): void {
    this.#leave("\n");
    this.editing = false;
    this.line = line;
    if (!line?.trim() || this.#options.secret || line === this.#history.at(-1)) return;
    if (this.#history.push(line) > MAX_HISTORY) this.#history.shift();
  }

  /** Leaves the whole line on the screen, however many rows it takes, and then writes `text`. */
  #leave(text: string): void {
    this.#show(this.#options.secret ? "" : this.#cells.join(""), 0);
    this.#screen.write(text);
    this.#shown = "";
  }

  #draw(): void {
    if (this.#options.secret) return this.#show("", 0);
    const cells = this.#cells, cursor = this.#cursor;
    const used = widthOf([...stripVTControlCharacters(this.#prompt)]);
    let room = Math.max(this.#screen.columns() - used - 1, 2);
    let from = cursor, to = cursor;
    while (from > 0 && room >= cellWidth(cells[from - 1])) room -= cellWidth(cells[--from]);
    while (to < cells.length && room >= cellWidth(cells[to])) room -= cellWidth(cells[to++]);
    this.#show(cells.slice(from, to).join(""), widthOf(cells.slice(cursor, to)));
  }

  /** Makes the row show `text`, with the cursor `back` columns from its end. Typing only echoes. */
  #show(text: string, back: number): void {
    const row = this.#prompt + text, shown = this.#shown;
    const change = shown !== undefined && row.startsWith(shown)
      ? row.slice(shown.length)
      : `\r${row}${ESC}[K`;
    this.#screen.write(back > 0 ? `${change}${ESC}[${back}D` : change);
    this.#shown = back > 0 ? undefined : row;
  }
}

function cellWidth(cell: string): number {
  return MARK.test(cell) ? 0 : WIDE.test(cell) ? 2 : 1;
}

function widthOf(cells: readonly string[]): number {
  return cells.reduce((width, cell) => width + cellWidth(cell), 0);
}
