/** `deno task soak`: traffic under faults, with every message and resource accounted for. */

import { choiceFlag, FlagError, integerFlag, parseFlags, runApp } from "../../apps/cli.ts";
import { REAL_DRIVERS } from "../support/drivers.ts";
import { obstacle } from "./network.ts";
import { soak } from "./soak.ts";

const USAGE = `Usage: deno task soak [options]

  --minutes N    Start rounds for this long; there are at least three (default 2)
  --seed N       Decides the traffic and the faults (default: a random one)
  --driver NAME  portable, linux, or both side by side (default both)`;

const MAX_SHOWN = 20;

async function soakDriver(driver, seed, minutes) {
  const log = (text) => console.error(`${driver}: ${text}`);
  const result = await soak({ driver, seed, duration: minutes * 60_000, log });
  const list = (counts) => Object.entries(counts).map((entry) => entry.join(" ")).join(", ");
  const { problems, faults } = result;
  console.log([
    `${driver}: ${problems.length ? `FAILED with ${problems.length} problems` : "passed"}`,
    `seed ${seed}, ${result.rounds} rounds (${result.starved} starved), ${
      result.cores.toFixed(2)
    } cores`,
    `messages: ${result.delivered} delivered, ${result.lost} lost with their connections`,
    `packets dropped: ${result.dropped}`,
    `faults by the client: ${list(faults.client)}`,
    `faults by the server: ${list(faults.server)}`,
    `ends: ${list(result.ends)}`,
    ...problems.slice(0, MAX_SHOWN),
  ].join("\n  "));
  return problems.length === 0;
}

await runApp("soak", async () => {
  const { values, positionals } = parseFlags(USAGE, {
    minutes: { type: "string", default: "2" },
    seed: { type: "string", default: `${Math.floor(Math.random() * 1e6)}` },
    driver: { type: "string", default: "both" },
  });
  if (positionals.length > 0) throw new FlagError(`"${positionals[0]}" is not an option.`);
  const minutes = integerFlag("--minutes", values.minutes, 0, 1440);
  const seed = integerFlag("--seed", values.seed, 0, 2 ** 32 - 1);
  const driver = choiceFlag("--driver", values.driver, [...REAL_DRIVERS, "both"]);
  const reason = obstacle();
  if (reason) throw new Error(`It cannot run here: ${reason}.`);
  console.error(`Seed ${seed}. Memory is heap/external/resident.`);
  const drivers = driver === "both" ? REAL_DRIVERS : [driver];
  const passed = await Promise.all(drivers.map((name) => soakDriver(name, seed, minutes)));
  return passed.every(Boolean) ? 0 : 1;
});
