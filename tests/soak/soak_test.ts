import assert from "node:assert/strict";
import { REAL_DRIVERS } from "../support/drivers.ts";
import { testWith } from "../support/needs.ts";
import { obstacle } from "./network.ts";
import { FAULTS } from "./plan.ts";
import { soak } from "./soak.ts";

const missing = [obstacle()];

testWith(missing, "under faults, both drivers account for every message and resource", async () => {
  const runs = REAL_DRIVERS.map((driver) => soak({ driver, seed: 1, duration: 0 }));
  for (const { problems, delivered, lost, dropped, faults } of await Promise.all(runs)) {
    assert.deepEqual(problems, []);
    assert(delivered > 10_000 && lost > 0 && dropped > 0);
    assert.deepEqual(Object.keys(faults.server).sort(), FAULTS.toSorted());
    assert.deepEqual(Object.keys(faults.client).sort(), [...FAULTS, "slow-headers"].sort());
  }
});

testWith(missing, "the soak finds each defect that is planted in its server", async () => {
  const cycle = [{ weather: "calm", crowd: 20 }];
  const options = { driver: "linux", seed: 1, duration: 0, cycle, length: 1, sabotageAt: 1 };
  const found = (await soak(options)).problems.join("\n");
  const gauges = ["descriptors", "sul entries", "runtime timers", "heap", "external", "resident"];
  for (const name of [...gauges, "unreported ends"]) {
    assert.match(found, new RegExp(`round 1: server: ${name} went from`));
  }
  assert.match(found, /the saboteur threw/);
  assert.match(found, /message 1 was due/);
  assert.match(found, /the server received more than was sent/);
  assert.match(found, /the server heard of the end 0 times/);
});
