/** The process at either end. It answers each line of JSON on its input with one on its output. */

import process from "node:process";
import { createInterface } from "node:readline";
import { createContext } from "@netrole/net";
import { Client } from "./client.ts";
import { Faults } from "./faults.ts";
import { countHandles, measureMemory, watchStarvation, watchTimers } from "./gauges.ts";
import { Ledger } from "./ledger.ts";
import { sabotage } from "./sabotage.ts";
import { startServer } from "./server.ts";

let context, faults, party;
const ledger = new Ledger((account) => faults.strike(account));

const COMMANDS = {
  hello: watchTimers,
  async open({ side, driver, ...credentials }) {
    const onError = (error, source) => ledger.problems.push(`${source} threw ${error?.stack}`);
    context = createContext({ driver, onError });
    faults = new Faults(side);
    const setup = { context, ledger, faults, ...credentials };
    party = side === "client" ? new Client(setup) : await startServer(setup);
  },
  start: (round) => party.start(round),
  work: () => ({
    "unreported ends": ledger.unended,
    "connections": faults.connections,
    ...party.gauges(),
  }),
  handles: () => countHandles(context),
  memory: measureMemory,
  starvation: watchStarvation(),
  books: () => ledger.close(),
  totals: () => ({ faults: faults.done, cpu: process.cpuUsage() }),
  sabotage: () => sabotage({ context, ledger }),
};

for await (const line of createInterface({ input: process.stdin })) {
  const [command, argument] = JSON.parse(line);
  // Not console.log, whose arguments V8 keeps for an inspector, which would look like a leak.
  process.stdout.write(JSON.stringify(await COMMANDS[command](argument) ?? null) + "\n");
}
Deno.exit();
