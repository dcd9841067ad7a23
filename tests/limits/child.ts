// Runs the cases of one file in cases/, and prints a line of JSON as each starts and ends.

import process from "node:process";
import { ROWS } from "./table.ts";

const [file, only = ""] = Deno.args;
const { default: cases } = await import(`./cases/${file}`);

for (const { key, figure } of ROWS.filter(({ key }) => key in cases && key.includes(only))) {
  console.log(JSON.stringify({ key, fault: "It did not finish." }));
  const fault = await cases[key](figure).then(() => undefined, (error) => error.message);
  console.log(JSON.stringify({ key, fault, peak: process.resourceUsage().maxRSS * 1024 }));
}
Deno.exit();
