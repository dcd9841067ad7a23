import { NetroleError } from "@netrole/core";
import { decodeUtf8, EMPTY } from "@netrole/core/internal";
import type { ReadLineOptions, Session } from "../api.ts";
import type { Input } from "./input.ts";
import { LineEditor } from "./line_editor.ts";

const MAX_LINE = 64 * 1024;
const CTRL_C = 3, LF = 10, CR = 13;

/** `Session.readLine`. It consumes input up to the end of the line, and no further. */
export class LineReader {
  readonly #session: Session;
  readonly #input: Input;
  readonly #interrupt: () => void;
  #editor: LineEditor | undefined;

  /** `interrupt` is called for a Ctrl-C between two lines. */
  constructor(session: Session, input: Input, interrupt: () => void) {
    this.#session = session;
    this.#input = input;
    this.#interrupt = interrupt;
  }

  read(options: ReadLineOptions): Promise<string | undefined> {
    options.signal?.throwIfAborted();
    return this.#session.terminal ? this.#edit(options) : this.#scan(options.signal);
  }

  async #scan(signal: AbortSignal | undefined): Promise<string | undefined> {
    const input = this.#input;
    for (let from = 0;; await input.arrival(signal)) {
      const { unread } = input;
      const found = unread.indexOf(LF, from);
      const end = from = found < 0 ? unread.length : found;
      if (end > MAX_LINE) {
        const message = `A line is longer than ${MAX_LINE} bytes. Use "read" for such input.`;
        throw new NetroleError("line_too_long", message);
      }
      if (found < 0 && !input.ended) continue;
      // Half of a command is another command.
      if (unread.length === 0 || (found < 0 && input.cut)) return undefined;
      input.consume(Math.min(end + 1, unread.length));
      return decodeUtf8(unread, 0, unread[end - 1] === CR ? end - 1 : end);
    }
  }

  async #edit(options: ReadLineOptions): Promise<string | undefined> {
    const session = this.#session, input = this.#input;
    const editor = this.#editor ??= new LineEditor({
      write: (text) => void session.send(text),
      columns: () => session.terminal!.columns || 80,
    });
    input.filter = undefined;
    editor.begin(options);
    try {
      while (editor.editing && !session.signal.aborted) {
        if (input.unread.length > 0) {
          input.consume(editor.feed(input.unread.subarray(0, 1024)));
          // Echo is output too, and a client that takes none must not be able to pile it up.
          if (session.bufferedAmount > 0) await session.ready;
        } else if (input.ended) break;
        else await input.arrival(options.signal);
      }
      return editor.line;
    } finally {
      input.filter = (bytes) => this.#watch(bytes);
    }
  }

  /** As a terminal driver does, Ctrl-C drops what was typed ahead. */
  #watch(bytes: Uint8Array): Uint8Array {
    const at = bytes.lastIndexOf(CTRL_C);
    if (at < 0) return bytes;
    this.#input.consume(this.#input.unread.length);
    this.#session.send("^C\n");
    this.#interrupt();
    return this.#input.ended ? EMPTY : bytes.subarray(at + 1);
  }
}
