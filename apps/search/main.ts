/** Indexes a folder, and searches it from the command line or from a page. */

import { serve } from "@netrole/h1";
import { indexDirectory, type IndexReport, openIndex, searchHandler } from "@netrole/search";
import {
  choiceFlag,
  FlagError,
  integerFlag,
  onInterrupt,
  parseFlags,
  runApp,
  serveUntilInterrupted,
} from "../cli.ts";

const USAGE = `
Usage: search index DIR --index FILE        Index DIR, reading only what has changed
       search query WORDS --index FILE      Print path:line:text; exit 1 for no match
       search complete PREFIX --index FILE  Print a word and its count on each line
       search serve --index FILE            Serve a search-as-you-type page

A line matches if it has all the WORDS. '"two words"' is a phrase, and 'wor*' a prefix.
Put -- before WORDS that start with a dash.

  --exclude GLOB  index: leave out a name or a path, such as .git or '*.min.js'; may be repeated
  --rebuild       index: read everything again
  --limit N       query, complete: print at most N lines (default: all)
  --host HOST     serve: the address to listen on (default 127.0.0.1)
  --port N        serve: the port, or 0 for any (default 8080)
`;
const FLAGS = {
  index: { type: "string" },
  exclude: { type: "string", multiple: true },
  rebuild: { type: "boolean" },
  limit: { type: "string" },
  host: { type: "string" },
  port: { type: "string" },
} as const;
const TAKES = {
  index: ["exclude", "rebuild"],
  query: ["limit"],
  complete: ["limit"],
  serve: ["host", "port"],
};
const encoder = new TextEncoder();

/** Control characters as escapes, so that a file cannot add a line or drive a terminal. */
function visible(text: string): string {
  return text.replace(
    /(?!\t)\p{Cc}/gu,
    (it) => `\\x${it.charCodeAt(0).toString(16).padStart(2, "0")}`,
  );
}

function write(stream: { writeSync(bytes: Uint8Array): number }, text: string): void {
  for (let rest = encoder.encode(text); rest.length > 0;) {
    rest = rest.subarray(stream.writeSync(rest));
  }
}

/** Prints up to `limit` items, and gives the exit code. */
function print<Item>(items: Iterable<Item>, limit: number, format: (item: Item) => string): number {
  let text = "";
  let count = 0;
  for (const item of items) {
    text += `${format(item)}\n`;
    if (++count === limit) break;
    if (text.length < 65536) continue;
    write(Deno.stdout, text);
    text = "";
  }
  write(Deno.stdout, text);
  return count > 0 ? 0 : 1;
}

function summary({ bytes, ...counts }: IndexReport): string {
  const parts = Object.entries(counts).filter(([name, count]) => count > 0 || name === "indexed");
  const files = parts.map(([name, count]) =>
    `${count} ${name}${name === "binary" || name === "special" ? " skipped" : ""}`
  );
  return `${files.join(", ")}; ${(bytes / 1e6).toFixed(1)} MB read`;
}

/** Matches the last parts of a path. `*` and `?` stay within one part, and match a leading dot. */
function globPattern(glob: string): RegExp {
  const wild: Record<string, string> = { "*": "[^/]*", "?": "[^/]" };
  const source = glob.replace(/^\.\/|\/$/g, "")
    .replace(/\*+|[?\\^$.+()[\]{}|]/g, (it) => wild[it[0]] ?? `\\${it}`);
  return new RegExp(`(?:^|/)${source}$`, "u");
}

async function index(
  directory: string,
  file: string,
  globs: string[],
  rebuild?: boolean,
): Promise<void> {
  const terminal = Deno.stderr.isTerminal();
  const erase = terminal ? "\r\x1b[K" : "";
  const interrupted = new AbortController();
  onInterrupt(() => interrupted.abort(new Error("Interrupted. The index is as it was.")));
  const patterns = globs.map(globPattern);
  let due = terminal ? 0 : performance.now() + 1000;
  try {
    const report = await indexDirectory(directory, file, {
      rebuild,
      signal: interrupted.signal,
      exclude: (path) => patterns.some((pattern) => pattern.test(path)),
      onUnreadable: (path, why) =>
        write(Deno.stderr, `${erase}${visible(`search: ${path}: ${why}`)}\n`),
      onProgress(report) {
        if (performance.now() < due) return;
        due = performance.now() + (terminal ? 100 : 2000);
        write(Deno.stderr, `${erase}Indexing: ${summary(report)}${terminal ? "" : "\n"}`);
      },
    });
    write(Deno.stderr, erase);
    console.log(summary(report));
  } finally {
    write(Deno.stderr, erase);
  }
}

await runApp("search", async () => {
  const { values, positionals: [name = "", ...words] } = parseFlags(USAGE, FLAGS);
  const command = choiceFlag("The command", name, ["index", "query", "complete", "serve"]);
  const stray = Object.keys(values).find((it) => it !== "index" && !TAKES[command].includes(it));
  if (stray) throw new FlagError(`${command} takes no --${stray}.`);
  if (!values.index) throw new FlagError("--index FILE is needed.");
  if (command === "index") {
    if (words.length !== 1) throw new FlagError("index takes one folder.");
    return await index(words[0], values.index, values.exclude ?? [], values.rebuild);
  }
  if (command === "serve") {
    if (words.length > 0) throw new FlagError("serve takes only flags.");
    const port = integerFlag("--port", values.port ?? "8080", 0, 65535);
    openIndex(values.index).close();
    await using handler = searchHandler({ index: values.index });
    const server = await serve({ host: values.host, port, fetch: handler.fetch });
    return await serveUntilInterrupted(server, "http");
  }
  if (words.length === 0) throw new FlagError(`${command} needs something to look for.`);
  const limit = integerFlag("--limit", values.limit ?? `${2 ** 32}`, 1, 2 ** 32);
  using opened = openIndex(values.index);
  if (command === "complete") {
    const found = opened.complete(words.join(" "), { maxWords: limit });
    return print(found, limit, ({ word, count }) => `${word} ${count}`);
  }
  const shown = Deno.stdout.isTerminal() ? visible : String;
  const found = opened.lines(words.join(" "));
  return print(found, limit, ({ path, line, text }) => `${visible(path)}:${line}:${shown(text)}`);
});
