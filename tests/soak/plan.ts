/** What happens in a round. It follows from the seed alone; only the timing differs between runs. */

/** Every timeout of both ends, in milliseconds, so that each can pass within a round. */
export const TIMEOUT = 4000;
export const PORT = 8000;
export const IDS_PER_ROUND = 20_000;
const KINDS = ["h1", "h2", "ws", "ws-publish", "mqtt"];
export const FAULTS = ["reset", "half-close", "stall", "deaf"];

/** Gives a function that returns whole numbers below its argument (mulberry32). */
export function dice(seed) {
  return (sides) => {
    let bits = Math.imul((seed = seed + 0x6d2b79f5 | 0) ^ seed >>> 15, seed | 1);
    bits ^= bits + Math.imul(bits ^ bits >>> 7, bits | 61);
    return ((bits ^ bits >>> 14) >>> 0) % sides;
  };
}

/** Each connection of a round goes to an address of its own, by which both ends can find it. */
export function addressOf({ id }) {
  return `10.2.${1 + (id % IDS_PER_ROUND) / 200 | 0}.${1 + id % 200}`;
}

/** One plan for each connection of a round. `start` is milliseconds into it. */
export function planRound({ seed, round, length, crowd }) {
  const roll = dice(seed * 7919 + round);
  const pick = (choices) => choices[roll(choices.length)];
  const common = (index, kind) => ({
    id: round * IDS_PER_ROUND + index * 10,
    kind,
    compression: roll(2) === 0,
    version: pick([4, 5]),
    qos: roll(3),
    room: (round + 1) * IDS_PER_ROUND - 3 + roll(3),
  });

  const plans = Array.from({ length: Math.ceil(length / 50) }, (_, index) => {
    const plan = common(index, KINDS[index % KINDS.length]);
    Object.assign(plan, { start: roll(length), tls: roll(3) === 0, nested: roll(3) === 0 });
    if (index % 12 === 11) return { ...plan, fault: "slow-headers" };
    const [size, count, batch, gap] = pick([
      [100, 60, 3, 40],
      [100, 200, 50, 100],
      [3000, 30, 2, 50],
      [150_000, 4, 1, 100],
    ]);
    Object.assign(plan, { size, count, batch, gap });
    if (roll(2) === 0) return plan;
    Object.assign(plan, { fault: pick(FAULTS), by: pick(["client", "server"]) });
    // Enough to fill the system's buffers and pass the high watermark.
    if (plan.fault === "deaf") Object.assign(plan, { size: 60_000, count: 24, batch: 4 });
    return { ...plan, at: 1 + roll(plan.fault === "deaf" ? 2 : plan.count - 1) };
  });

  for (let index = 0; index < crowd; index++) {
    const kind = pick(["ws", "ws", "ws", "ws", "mqtt", "h1"]);
    const plan = { ...common(plans.length, kind), compression: false, tls: roll(20) === 0 };
    Object.assign(plan, { start: roll(1000), size: 64, count: 60, batch: 1, crowd: true });
    if (roll(8) === 0) {
      const fault = pick(["reset", "half-close", "stall"]);
      Object.assign(plan, { fault, by: pick(["client", "server"]), at: 1 + roll(59) });
    }
    plans.push(plan);
  }
  return plans;
}
