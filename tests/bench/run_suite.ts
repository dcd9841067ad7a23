import { messageOf } from "@netrole/core/internal";
import { formatFigure, formatSuite, type Outcome, type Row } from "./report.ts";
import type { Program, Suite } from "./suite.ts";
import { Trial, type TrialSettings } from "./trial.ts";
import { Turns } from "./turns.ts";

const DEFAULT_ROUNDS = 3;

/** How a suite is run. */
export interface RunSettings extends TrialSettings {
  /** Rounds of every load, in place of each load's own number. */
  readonly rounds: number | undefined;
}

/** Runs a suite. It returns the report, its rows, and whether every contender that could run did. */
export async function runSuite(
  { contenders, loads }: Suite,
  settings: RunSettings,
): Promise<{ report: string; rows: Row[]; ok: boolean }> {
  const programs = new Map<string, Program>();
  const rows = loads.map((load) => ({ load, outcomes: new Map<string, Outcome>() }));
  for (const contender of contenders) {
    let message: string | undefined;
    try {
      programs.set(contender.id, await contender.prepare());
    } catch (error) {
      message = messageOf(error);
    }
    for (const { load, outcomes } of rows) {
      if (load.contenders && !load.contenders.includes(contender.id)) continue;
      const missing: Outcome | false = message !== undefined && { problem: "missing", message };
      outcomes.set(contender.id, missing || { figures: [] });
    }
  }

  let ok = true;
  for (const { load, outcomes } of rows) {
    const rounds = settings.rounds ?? load.rounds ?? DEFAULT_ROUNDS;
    const warmup = settings.warmup * (load.warmups ?? 1);
    for (let round = 1; round <= rounds; round++) {
      const turns = new Turns();
      // Back and forth, so that a machine that drifts favours nobody.
      const order = round % 2 ? [...outcomes] : [...outcomes].reverse();
      await Promise.all(order.map(async ([id, outcome]) => {
        if ("problem" in outcome) return;
        const label = `${load.id} ${round}/${rounds} ${id}:`;
        await using trial = new Trial(id, programs.get(id)!, { ...settings, warmup }, turns);
        await trial.begin();
        try {
          const figure = await load.measure(trial);
          outcome.figures.push(figure);
          console.error(label, formatFigure(figure), trial.note && `(${trial.note})`);
        } catch (error) {
          ok = false;
          outcomes.set(id, { problem: "failed", message: messageOf(error) });
          console.error(label, "failed.", messageOf(error));
        }
      }));
    }
  }

  const versions = new Set([...programs.values()].flatMap(({ version }) => version.split(", ")));
  return { report: `${formatSuite(contenders, rows)}\n\n${[...versions].join(", ")}.`, rows, ok };
}
