/** `deno task bench`: runs the suites in `suites/`, and prints their figures as Markdown. */

import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { parseArgs } from "node:util";
import { messageOf } from "@netrole/core/internal";
import { drawChart, type Panel } from "./chart.ts";
import { allowedCores } from "./cores.ts";
import { benchFile } from "./programs.ts";
import { describeMachine } from "./report.ts";
import type { RunSettings } from "./run_suite.ts";
import type { Suite } from "./suite.ts";

const USAGE = `Usage: deno task bench [options]

  -s, --suite A,B      Run only these suites
  -l, --load A,B       Run only these loads
  -c, --contender A,B  Run only these contenders
  -r, --rounds N       Rounds of each load (default 3, and 1 for memory)
  -t, --seconds S      Seconds measured in each round (default 1.25)
  -w, --warmup S       Seconds of load before that (default 2)
      --chart FILE     Where the chart goes (default .cache/bench/chart.svg)
      --list           Name the suites, loads and contenders
  -h, --help           Show this

The report goes to standard output, and progress to standard error.`;

const OPTIONS = {
  suite: { type: "string", short: "s" },
  load: { type: "string", short: "l" },
  contender: { type: "string", short: "c" },
  rounds: { type: "string", short: "r" },
  seconds: { type: "string", short: "t", default: "1.25" },
  warmup: { type: "string", short: "w", default: "2" },
  chart: { type: "string", default: benchFile("../../.cache/bench/chart.svg") },
  list: { type: "boolean" },
  help: { type: "boolean", short: "h" },
} as const;

/** The test for the names that a flag lists. It refuses a name that is not `known`. */
function chooser(flag: string, list: string | undefined, known: string[]): (id: string) => boolean {
  const names = list?.split(",") ?? known;
  const unknown = names.find((name) => !known.includes(name));
  if (unknown === undefined) return (id) => names.includes(id);
  throw new Error(`There is no ${flag} "${unknown}". Choose from ${[...new Set(known)]}.`);
}

function positive(flag: string, text: string): number {
  if (Number(text) > 0 && Number(text) < Infinity) return Number(text);
  throw new Error(`--${flag} must be a number above 0, not "${text}".`);
}

/** The last two cores that this process may use: the first one takes most interrupts. */
function pickCores(): [number, number] {
  const cores = allowedCores();
  if (cores.length < 2) throw new Error("The benchmark needs two cores.");
  return [cores.at(-1)!, cores.at(-2)!];
}

async function chooseSuites(
  flags: { suite?: string; load?: string; contender?: string },
): Promise<[string, Suite][]> {
  const names = readdirSync(new URL("suites", import.meta.url))
    .filter((file) => file.endsWith(".ts")).map((file) => file.slice(0, -3)).sort();
  const suites: [string, Suite][] = [];
  for (const name of names.filter(chooser("suite", flags.suite, names))) {
    suites.push([name, (await import(`./suites/${name}.ts`)).default]);
  }
  const idsOf = (part: keyof Suite): string[] =>
    suites.flatMap(([, suite]) => suite[part].map(({ id }) => id));
  const wantsLoad = chooser("load", flags.load, idsOf("loads"));
  const wantsContender = chooser("contender", flags.contender, idsOf("contenders"));
  return suites.flatMap(([name, suite]): [string, Suite][] => {
    const loads = suite.loads.filter(({ id }) => wantsLoad(id));
    const contenders = suite.contenders.filter(({ id }) =>
      wantsContender(id) && loads.some((load) => load.contenders?.includes(id) ?? true)
    );
    return contenders.length > 0 ? [[name, { loads, contenders }]] : [];
  });
}

interface Plan {
  readonly suites: [string, Suite][];
  readonly settings: RunSettings;
  readonly chart: string;
}

async function plan(): Promise<Plan | undefined> {
  const { values: flags } = parseArgs({ args: Deno.args, options: OPTIONS });
  if (flags.help) return void console.log(USAGE);
  if (Deno.build.os !== "linux") throw new Error("The benchmark needs Linux.");
  const suites = await chooseSuites(flags);
  if (suites.length === 0) throw new Error("None of those contenders takes those loads.");
  if (flags.list) {
    for (const [name, { loads, contenders }] of suites) {
      console.log(`${name}: ${contenders.map(({ id }) => id).join(", ")}`);
      for (const { id, title } of loads) console.log(`  ${id.padEnd(16)} ${title}`);
    }
    return;
  }
  const settings = {
    cores: pickCores(),
    rounds: flags.rounds === undefined ? undefined : Math.ceil(positive("rounds", flags.rounds)),
    seconds: positive("seconds", flags.seconds),
    warmup: positive("warmup", flags.warmup),
  };
  return { suites, settings, chart: flags.chart };
}

const planned = await plan().catch((error) => {
  console.error(`bench: ${messageOf(error)}`);
  Deno.exit(2);
});
if (planned) {
  // Imported late, because it opens Linux's C library.
  const { runSuite } = await import("./run_suite.ts");
  const { suites, settings, chart } = planned;
  const panels: Panel[] = [];
  console.log(`${describeMachine()}.`);
  console.log(`Each round measures ${settings.seconds} s after ${settings.warmup} s of warm-up.`);
  console.log("A figure is the median of the rounds, ± half their range.");
  for (const [name, suite] of suites) {
    const { report, rows, ok } = await runSuite(suite, settings);
    console.log(`\n## ${name}\n\n${report}`);
    if (!ok) Deno.exitCode = 1;
    for (const row of rows) if (row.load.charted) panels.push({ ...row, ...suite });
  }
  if (panels.length > 0) {
    mkdirSync(dirname(chart), { recursive: true });
    writeFileSync(chart, drawChart(panels));
    console.error(`The chart is in ${chart}.`);
  }
}
