/** Runs rounds of traffic on one driver, and after each checks the books and the gauges. */

import { Authority } from "../support/certificates.ts";
import { delay } from "../support/drivers.ts";
import { excesses } from "./gauges.ts";
import { reconcile } from "./ledger.ts";
import { createNetwork } from "./network.ts";
import { dice, TIMEOUT } from "./plan.ts";

const CROWD = 300;
/** Milliseconds for a gauge to return. Connections get longer, as TCP backs off in a partition. */
const PATIENCE = 3 * TIMEOUT;

/** The rounds, over and over. The first does all that the others do, and sets the baseline. */
const CYCLE = [
  { weather: "calm", crowd: CROWD },
  { weather: "partition", crowd: 0 },
  { weather: "loss", crowd: CROWD },
  { weather: "calm", crowd: 0 },
  { weather: "partition", crowd: CROWD },
  { weather: "flapping", crowd: 0 },
  { weather: "loss", crowd: 0 },
];

/** Each lasts for about `length`, and returns how many packets it dropped. */
const WEATHER = {
  calm: (_network, length) => delay(length).then(() => 0),
  loss: (network, length, roll) => spell(network, length, [1 + roll(8)]),
  // It outlasts the timeouts, and may be one way only.
  async partition(network, length, roll) {
    await delay(length / 2);
    return await spell(network, TIMEOUT * 1.3, [[100], [100], [100, 0], [0, 100]][roll(4)]);
  },
  async flapping(network, length, roll) {
    let dropped = 0;
    for (let time = 0; time < length; time += 1500) {
      await delay(1000);
      dropped += await spell(network, 100 + roll(800), [100]);
    }
    return dropped;
  },
};

async function spell(network, duration, percentages) {
  await network.setLoss(...percentages);
  await delay(duration);
  return await network.setLoss(0);
}

/**
 * Starts rounds until `duration` has passed and `minRounds` are done, and stops at the first with a
 * problem. Defects are planted in the server before round `sabotageAt`.
 */
export async function soak(options) {
  const { driver, seed, duration, minRounds = 3, cycle = CYCLE, log } = options;
  await using stack = new AsyncDisposableStack();
  const network = await createNetwork(stack);
  const { client, server } = network.ends;
  const authority = new Authority();
  await server.ask("open", { side: "server", driver, identity: authority.issue() });
  await client.ask("open", { side: "client", driver, ca: authority.cert });

  const ask = async (command) => {
    const [ofClient, ofServer] = await Promise.all([client.ask(command), server.ask(command)]);
    return { client: ofClient, server: ofServer };
  };
  const baselines = { work: await ask("work") };
  /** Waits for some gauges to return. Those with no baseline yet get one. */
  const settle = async (gauges, limit, interval) => {
    for (const end = performance.now() + limit;; await delay(interval)) {
      const now = await ask(gauges);
      const baseline = baselines[gauges] ??= now;
      const problems = Object.keys(now)
        .flatMap((side) => excesses(baseline[side], now[side]).map((text) => `${side}: ${text}`));
      if (problems.length === 0 || performance.now() > end) return { now, problems };
    }
  };

  const roll = dice(seed);
  const began = performance.now();
  const result = {
    problems: [],
    ends: {},
    rounds: 0,
    starved: 0,
    delivered: 0,
    lost: 0,
    dropped: 0,
  };
  const left = () => began + duration - performance.now();
  while (result.problems.length === 0 && (result.rounds < minRounds || left() > 0)) {
    const round = result.rounds++;
    const { weather, crowd } = cycle[round % cycle.length];
    const length = round < cycle.length ? options.length ?? 3000 : 3000 + roll(12_000);
    if (round === options.sabotageAt) await server.ask("sabotage");
    await ask("starvation");
    await client.ask("start", { seed, round, length, crowd });
    const dropped = await WEATHER[weather](network, length, roll);

    const patience = round === options.sabotageAt ? 0 : PATIENCE;
    const work = await settle("work", TIMEOUT + 3 * patience, 200);
    const handles = await settle("handles", patience, 200);
    const books = await ask("books");
    // Where other programs keep an end off the processor, a timeout is no defect.
    const starved = Object.values(await ask("starvation")).some((share) => share > 0.5);
    if (starved) result.starved++;
    const memory = await settle("memory", patience, 2000);
    result.problems = [
      ...reconcile(books, weather === "calm" && !starved),
      ...[work, handles, memory].flatMap(({ problems }) => problems),
      ...weather !== "calm" && dropped === 0 ? ["the network dropped nothing"] : [],
    ].map((text) => `round ${round}: ${text}`);

    result.dropped += dropped;
    for (const { sent, received, ends } of Object.values(books).flatMap((it) => it.accounts)) {
      result.delivered += received;
      result.lost += sent - received;
      result.ends[ends[0]] = (result.ends[ends[0]] ?? 0) + 1;
    }
    log?.(
      `round ${round}, ${weather}${crowd ? " with a crowd" : ""}: ${result.delivered} delivered; ` +
        Object.entries(memory.now).map(([side, now]) => `${side} ${inMib(now)}`).join(", "),
    );
  }

  const totals = Object.values(await ask("totals"));
  const cpu = totals.reduce((sum, { cpu }) => sum + cpu.user + cpu.system, 0) / 1000;
  const faults = { client: totals[0].faults, server: totals[1].faults };
  return { ...result, faults, cores: cpu / (performance.now() - began) };
}

function inMib(memory) {
  return Object.values(memory).map((bytes) => (bytes / 2 ** 20).toFixed(1)).join("/") + " MiB";
}
