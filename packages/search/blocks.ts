/** About how many characters are stored together. Quoting a line reads its whole block. */
const BLOCK = 300;
/** A longer line is indexed in pieces, so that memory does not grow with it. */
export const MAX_ROW = 1 << 20;
/** CR CR LF is what CRLF becomes when it is converted twice. */
const LINE_END = /\r\r?\n|\r/g;

/** Cuts text into blocks of whole lines, joined by LF whatever their ends were. */
export class Blocks {
  /** How many lines have been handed on. */
  lines = 0;
  #text = "";
  #returns = "";
  readonly #take: (text: string, firstLine: number) => number;

  /** `take` is given each block, and says how many rows it has. */
  constructor(take: (text: string, firstLine: number) => number) {
    this.#take = take;
  }

  push(piece: string, last: boolean): void {
    piece = this.#returns + piece;
    this.#returns = last ? "" : /\r*$/.exec(piece.slice(-2))![0];
    piece = piece.slice(0, piece.length - this.#returns.length);
    if (piece.includes("\r")) piece = piece.replace(LINE_END, "\n");
    let text = this.#text + piece;
    // With a line end in hand there is no need to gather more, which would copy it all each time.
    const lastEnd = piece.lastIndexOf("\n");
    const rest = lastEnd < 0 ? MAX_ROW : piece.length - lastEnd - 1;
    while (text.length > (last ? 0 : Math.min(rest, MAX_ROW) + BLOCK)) {
      let end = text.lastIndexOf("\n", BLOCK);
      if (last && text.length <= BLOCK && !text.endsWith("\n")) end = text.length;
      if (end < 0) end = text.slice(0, MAX_ROW + 1).indexOf("\n");
      if (end < 0 && text.length <= MAX_ROW) end = text.length;
      if (end >= 0) {
        this.lines += this.#take(text.slice(0, end), this.lines + 1);
        text = text.slice(end + 1);
      } else {
        end = betweenWords(text);
        this.#take(text.slice(0, end), this.lines + 1);
        text = text.slice(end);
      }
    }
    this.#text = text;
  }
}

function betweenWords(text: string): number {
  for (let at = MAX_ROW; at > MAX_ROW - 1024; at--) {
    if (/[^\w\x80-\uffff]|[、。]/.test(text[at])) return at;
  }
  return /[\udc00-\udfff]/.test(text[MAX_ROW]) ? MAX_ROW - 1 : MAX_ROW;
}
