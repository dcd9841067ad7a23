import { cpus, release, totalmem } from "node:os";
import type { Contender, Load, Target } from "./suite.ts";

/** What one contender did under one load: a figure for each round, or why there is none. */
export type Outcome = { figures: number[] } | { problem: "missing" | "failed"; message: string };

/** One load's outcomes, by contender. */
export interface Row {
  readonly load: Load;
  readonly outcomes: ReadonlyMap<string, Outcome>;
}

export function median(figures: readonly number[]): number {
  const sorted = figures.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** A figure to three significant digits, which is more than a run can vouch for. */
export function formatFigure(figure: number): string {
  return figure.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

export function describeMachine(): string {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  return `${cpus()[0].model}, ${cpus().length} cores, ${memory}, Linux ${release()}`;
}

/** One suite's figures, targets and problems, as Markdown. */
export function formatSuite(contenders: readonly Contender[], rows: readonly Row[]): string {
  const figures = table(
    ["Load", "Unit", ...contenders.map(({ title }) => title)],
    rows.map(({ load, outcomes }) => {
      return [load.title, load.unit, ...contenders.map(({ id }) => cell(outcomes.get(id)))];
    }),
  );
  const titles = new Map(contenders.map(({ id, title }) => [id, title]));
  const verdicts = rows.flatMap((row) =>
    (row.load.targets ?? [])
      .filter(({ contender }) => row.outcomes.has(contender))
      .map((target) => verdict(row, target, (id) => titles.get(id) ?? id))
  );
  const targets = table(["Load", "Contender", "Target", "Measured", "Result"], verdicts);
  const problems = rows.flatMap(({ load, outcomes }) =>
    [...outcomes].flatMap(([id, outcome]) => {
      if ("figures" in outcome) return [];
      const what = outcome.problem === "missing" ? "is missing" : `failed at "${load.title}"`;
      return `- ${titles.get(id)} ${what}: ${outcome.message.split("\n")[0]}`;
    })
  );
  const parts = [figures, verdicts.length > 0 && targets, [...new Set(problems)].join("\n")];
  return parts.filter(Boolean).join("\n\n");
}

function cell(outcome: Outcome | undefined): string {
  if (!outcome) return "";
  if ("problem" in outcome) return outcome.problem;
  return summarize(outcome.figures);
}

function summarize(figures: readonly number[], unit: string = ""): string {
  const middle = median(figures);
  if (figures.length === 1) return formatFigure(middle) + unit;
  const spread = (Math.max(...figures) - Math.min(...figures)) / 2 / Math.abs(middle);
  return `${formatFigure(middle)}${unit} ±${Math.round(100 * spread)}%`;
}

function verdict({ load, outcomes }: Row, target: Target, title: (id: string) => string): string[] {
  const figuresOf = (id: string): number[] => {
    const outcome = outcomes.get(id);
    return outcome && "figures" in outcome ? outcome.figures : [NaN];
  };
  const relative = "peer" in target;
  const wanted = relative ? target.times : target.figure;
  // A ratio is taken within each round, where both met the same machine.
  const rounds = figuresOf(target.contender)
    .map((figure, round) => relative ? figure / figuresOf(target.peer)[round] : figure);
  const measured = median(rounds);
  const unit = relative ? " ×" : "";
  const goal = `${load.lowerIsBetter ? "≤" : "≥"} ${formatFigure(wanted)}${unit}`;
  const met = load.lowerIsBetter ? measured <= wanted : measured >= wanted;
  return [
    load.title,
    title(target.contender),
    relative ? `${goal} ${title(target.peer)}` : goal,
    ...Number.isNaN(measured)
      ? ["", "not measured"]
      : [summarize(rounds, unit), met ? "met" : "short"],
  ];
}

/** A Markdown table. */
export function table(head: readonly string[], body: readonly string[][]): string {
  const widths = head.map((_, at) => Math.max(3, ...[head, ...body].map((row) => row[at].length)));
  return [head, widths.map((width) => "-".repeat(width)), ...body]
    .map((row) => `| ${row.map((text, at) => text.padEnd(widths[at])).join(" | ")} |`)
    .join("\n");
}
