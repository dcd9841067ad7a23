/** One download, as far as its bar knows it. */
export interface Bar {
  readonly label: string;
  received: number;
  /** Its size, if the server said. */
  total: number | undefined;
}

const WIDTH = 20;

/** A bar for each download under way, on stderr if that is a terminal. */
export class Progress {
  readonly #bars = new Set<Bar>();
  readonly #shown: boolean;
  #lines = 0;
  #drawn = 0;

  constructor(wanted: boolean) {
    this.#shown = wanted && Deno.stderr.isTerminal();
  }

  add(label: string, total: number | undefined): Bar {
    const bar = { label: printable(label), received: 0, total };
    this.#bars.add(bar);
    return bar;
  }

  advance(bar: Bar, count: number): void {
    bar.received += count;
    if (performance.now() - this.#drawn > 100) this.#draw();
  }

  remove(bar: Bar): void {
    this.#bars.delete(bar);
    this.#draw();
  }

  /** Prints a line above the bars. */
  say(line: string): void {
    this.#draw(`${printable(line)}\n`);
  }

  #draw(above: string = ""): void {
    let text = above;
    if (this.#shown) {
      const { columns, rows } = Deno.consoleSize();
      const lines = [...this.#bars].slice(0, (rows || 24) - 1)
        .map((bar) => `${format(bar).slice(0, (columns || 80) - 1)}\n`);
      // Wrapping is off while the bars are drawn, so that each takes one row.
      const up = this.#lines > 0 ? `\x1b[${this.#lines}F\x1b[J` : "";
      text = `${up}${above}\x1b[?7l${lines.join("")}\x1b[?7h`;
      this.#lines = lines.length;
    }
    this.#drawn = performance.now();
    let bytes = new TextEncoder().encode(text);
    while (bytes.length > 0) bytes = bytes.subarray(Deno.stderr.writeSync(bytes));
  }
}

function format({ label, received, total }: Bar): string {
  const share = total ? Math.min(received / total, 1) : 0;
  const filled = "#".repeat(Math.round(share * WIDTH)).padEnd(WIDTH, total ? "-" : "?");
  const percent = total ? `${Math.floor(share * 100)}%` : "";
  return `[${filled}] ${percent.padStart(4)} ${
    (received / 1e6).toFixed(1).padStart(8)
  } MB  ${label}`;
}

function printable(text: string): string {
  return text.replace(/\p{Cc}+/gu, " ");
}
