/** Has `ip` make so many routes, then dumps them over and over and checks each. */

import { spawnSync } from "node:child_process";
import process from "node:process";
import { connect } from "@netrole/netlink";
import { fail } from "./counts.ts";

const size = Number(Deno.args[1]);
const destinations = Array.from({ length: size }, (_, i) => {
  return `10.${i >> 16}.${(i >> 8) & 255}.${i & 255}/32`;
});

const netlink = await connect();
if ((await netlink.links()).some(({ up }) => up)) {
  fail("This runs in a new network namespace only.");
}
const commands = ["link set lo up", ...destinations.map((to) => `route add ${to} dev lo`)];
const made = spawnSync("ip", ["-batch", "-"], { input: `${commands.join("\n")}\n` });
if (made.status !== 0) fail(`ip failed: ${made.stderr}`);

let count = 0;
let asked: (() => void) | undefined;
// An answer waits for the end of a dump, or the count would miss work that the CPU clock has seen.
process.stdin.on("data", () => asked = () => console.log(`count ${count}`));
process.stdin.on("end", () => process.exit(0));

while (true) {
  const routes = await netlink.routes({ family: 4 });
  const right = routes.every((route, i) => {
    return route.destination === destinations[i] && route.interface === "lo";
  });
  if (!right || routes.length !== size) fail(`A dump of ${routes.length} routes was wrong.`);
  count += size;
  asked?.();
  asked = undefined;
}
