/** Indexing beside the sqlite3 shell, and warm queries beside ripgrep. `SEARCH_MB` sets the size. */

import * as fs from "node:fs";
import { benchFile, onDeno, output } from "../programs.ts";
import type { Contender, Suite } from "../suite.ts";
import type { Trial } from "../trial.ts";

const MEGABYTES = Number(Deno.env.get("SEARCH_MB") ?? 100);
const HOME = benchFile("../../.cache/bench/search");
const INDEX = `${HOME}/${MEGABYTES}.index`;
const VOCABULARY = 200_000;

function word(rank: number): string {
  let letters = "";
  for (let rest = rank + 90; rest > 0; rest = Math.floor(rest / 90)) {
    letters += "bcdfghjklmnprstvwz"[rest % 18] + "aeiou"[Math.floor(rest % 90 / 18)];
  }
  return letters;
}

/** In 100 MB, from about a thousand lines a word down to about ten. */
const QUERIES = [1, 2, 4, 8, 16, 32, 64, 128].map((thousands) => word(thousands * 1000));

/** A folder of 1 MB files, whose words follow Zipf's law. It is made once. */
function corpus(megabytes: number): string {
  const folder = `${HOME}/${megabytes}`;
  if (fs.existsSync(folder)) return folder;
  const words = Array.from({ length: VOCABULARY }, (_, rank) => word(rank));
  let seed = 1;
  const random = (): number => (seed = seed * 48271 % 2147483647) / 2147483647;
  fs.mkdirSync(`${folder}.new`, { recursive: true });
  for (let file = 0; file < megabytes; file++) {
    let text = "";
    while (text.length < 1e6) {
      const line = Array.from(
        { length: 4 + random() * 14 },
        () => words[~~(VOCABULARY ** random())],
      );
      text += `${line.join(" ")}.\n`;
    }
    fs.writeFileSync(`${folder}.new/${file}.txt`, text);
  }
  fs.renameSync(`${folder}.new`, folder);
  return folder;
}

/** Builds an index, and gives the peak of the resident set in MB. */
async function build(trial: Trial, megabytes: number): Promise<number> {
  const builder = trial.start("index", corpus(megabytes), `${HOME}/${megabytes}.index`);
  return Number((await builder.expect(/peak (\d+)\n/))[1]) / 1000;
}

async function importLines(trial: Trial, folder: string): Promise<void> {
  const printed = await trial.start(
    "-bail",
    `${HOME}/shell.db`,
    `CREATE VIRTUAL TABLE lines USING fts5(text, tokenize="unicode61 tokenchars '_'")`,
    "BEGIN",
    ...fs.readdirSync(folder).map((name) => `.import '${folder}/${name}' lines`),
    "COMMIT",
    "SELECT max(rowid) FROM lines",
  ).exited;
  if (!/^\d+\n$/.test(printed)) throw new Error(`The import failed: ${printed}`);
}

function installed(id: string, title: string): Contender {
  const version = (): string => `${title} ${/[\d.]+/.exec(output(id, "--version"))}`;
  return { id, title, prepare: () => ({ command: [id], version: version() }) };
}

let expected: number | undefined;

const suite: Suite = {
  contenders: [
    { id: "netrole", title: "Netrole", prepare: () => onDeno("clients/search.ts") },
    installed("sqlite3", "sqlite3 shell"),
    installed("rg", "ripgrep"),
  ],
  loads: [{
    id: "search-index",
    title: `indexing ${MEGABYTES} MB`,
    unit: "MB a second",
    contenders: ["netrole", "sqlite3"],
    rounds: 2,
    targets: [{ contender: "netrole", times: 0.67, peer: "sqlite3" }],
    async measure(trial) {
      const folder = corpus(MEGABYTES);
      fs.rmSync(`${HOME}/shell.db`, { force: true });
      const start = performance.now();
      await (trial.contender === "netrole" ? build(trial, MEGABYTES) : importLines(trial, folder));
      return MEGABYTES * 1000 / (performance.now() - start);
    },
  }, {
    id: "search-memory",
    title: `peak memory for ${MEGABYTES} MB, against a quarter of it`,
    unit: "percent",
    lowerIsBetter: true,
    contenders: ["netrole"],
    rounds: 1,
    targets: [{ contender: "netrole", figure: 125 }],
    async measure(trial) {
      const small = await build(trial, Math.ceil(MEGABYTES / 4));
      const large = await build(trial, MEGABYTES);
      trial.note = `${Math.round(small)} MB, then ${Math.round(large)} MB`;
      return 100 * large / small;
    },
  }, {
    id: "search-query",
    title: "a warm query, with all its lines",
    unit: "queries a second",
    contenders: ["netrole", "rg"],
    targets: [{ contender: "netrole", times: 20, peer: "rg" }],
    async measure(trial) {
      const folder = corpus(MEGABYTES);
      let [lines, elapsed] = [0, 0];
      if (trial.contender === "netrole") {
        if (!fs.existsSync(INDEX)) await build(trial, MEGABYTES);
        const printed = await trial.start("query", INDEX, ...QUERIES).expect(
          /(\d+) lines, (\S+) ms/,
        );
        [lines, elapsed] = printed.slice(1).map(Number);
      } else {
        await trial.start("-c", QUERIES[0], folder).exited;
        for (const query of QUERIES) {
          const start = performance.now();
          lines += (await trial.start("-niw", query, folder).exited).split("\n").length - 1;
          elapsed += (performance.now() - start) / QUERIES.length;
        }
      }
      expected ??= lines;
      if (lines !== expected) throw new Error(`It found ${lines} lines, not ${expected}.`);
      return 1000 / elapsed;
    },
  }],
};
export default suite;
