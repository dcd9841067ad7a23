import assert from "node:assert/strict";
import { cpuUsage } from "node:process";
import { getHeapStatistics } from "node:v8";
import { NetroleError } from "@netrole/core";
import { FilesystemError } from "@netrole/fuse/filesystem";
import { within } from "../support/drivers.ts";
import { join, Random } from "./random.ts";

/** An input may cost this much buffer memory, and what deflate can make of each of its bytes. */
const MEMORY = 64 * 2 ** 20, EXPANSION = 1032;

/** The size of each read in turn: all at once, byte by byte, and unevenly. */
const CUTS = [
  () => 65_536,
  (turn) => turn < 1000 ? 1 : 997,
  (turn) => [3, 1, 11, 2, 29, 5, 140][turn % 7],
];

/** Errors that nothing caught. Whoever hears of one puts it here. */
export const strays = [];

/** The code of one of the project's own errors. Any other error is thrown on. */
export function typed(error) {
  if (error instanceof NetroleError || error instanceof FilesystemError) return error.code;
  throw error;
}

/** `input` in the pieces that `cut` asks for. */
export function* pieces(input, cut) {
  for (let at = 0; at < input.length;) yield new Uint8Array(input.subarray(at, at += cut()));
}

/** Runs one input and throws if it breaks an invariant. Says whether the target refused it. */
export async function check(target, input, split = target.split) {
  const before = getHeapStatistics().external_memory;
  const results = [];
  for (const cut of split ? CUTS : CUTS.slice(0, 1)) {
    let turn = 0;
    const run = async () => await target.run(join(input), () => cut(turn++));
    results.push(await within(20_000, run().catch((error) => ({ refused: typed(error) }))));
  }
  if (strays.length > 0) throw strays.splice(0)[0];
  const grown = getHeapStatistics().external_memory - before;
  assert(grown < MEMORY + EXPANSION * input.length, `It allocated ${grown} bytes.`);
  for (const result of results.slice(1)) {
    assert.deepEqual(result, results[0]);
  }
  return results[0]?.refused !== undefined;
}

const failureOf = (target, input) => check(target, input).then(() => {}, (error) => ({ error }));

/** Takes bytes out of `input` while it fails with the same kind of message. */
async function shrink(target, input, error, watch) {
  const kind = (it) => String(it).replace(/\d+|".*"/g, "").split("\n")[0].slice(0, 40);
  const end = performance.now() + 5000;
  for (let size = input.length; size >= 1; size = size > 16 ? size >> 1 : size - 1) {
    for (let at = 0; at < input.length && performance.now() < end;) {
      const smaller = join(input.subarray(0, at), input.subarray(at + size));
      watch(smaller);
      const failure = await failureOf(target, smaller);
      if (failure && kind(failure.error) === kind(error)) [input, error] = [smaller, failure.error];
      else at += size > 16 ? size : 1;
    }
  }
  return { input, error };
}

/** Fails if four times the input costs over ten times the CPU, twice in a row and noticeably. */
async function checkGrowth(target, stretch, watch) {
  const cost = async (size) => {
    const input = stretch(size), start = cpuUsage();
    watch(input);
    await check(target, input, false);
    const { user, system } = cpuUsage(start);
    return (user + system) / 1000;
  };
  if (await cost(16_000) < 15) return;
  let small, large;
  for (let round = 0; round < 2; round++) {
    [small, large] = [await cost(15_000), await cost(60_000)];
    if (large < 150 || large < 10 * small) return;
  }
  throw new RangeError(`It is not linear: ${small} ms of CPU for 15 KB, ${large} ms for 60 KB.`);
}

/**
 * Tries inputs on `target` for `seconds`, or `runs` times, and gives the first that fails.
 * Only a run by the clock measures growth, so a run by count is the same on any machine.
 */
export async function fuzz(target, { seed, seconds, runs, watch: show = () => {} }) {
  const end = runs ? Infinity : performance.now() + seconds * 1000;
  const seeds = new Random(seed);
  const tally = { runs: 0, refused: 0 };
  let current, nextGrowth = runs ? Infinity : 0;
  const watch = (input) => show(current = input);
  while (tally.runs !== runs && performance.now() < end) {
    const random = new Random(seeds.below(2 ** 32));
    random.slips = random.pick(0, 0.01, 0.04, 0.15);
    const parts = target.make(random);
    let input = join(parts);
    while (random.chance(0.25)) input = random.mutate(input);
    tally.runs++;
    try {
      watch(input);
      if (await check(target, input)) tally.refused++;
      const start = performance.now();
      if (start < nextGrowth) continue;
      await checkGrowth(target, random.stretcher(parts), watch);
      // Long inputs get a third of the time.
      nextGrowth = start + 3 * (performance.now() - start);
    } catch (error) {
      const slow = /not linear|Still waiting/.test(error?.message);
      const failure = slow ? { input: current, error } : await shrink(target, current, error, show);
      return { ...tally, failure };
    }
  }
  return tally;
}

/** A target's `run` that takes the input as JSON, if it is JSON that `fits`. */
export function parsed(run, fits) {
  return (input) => {
    let value;
    try {
      value = JSON.parse(input);
    } catch { /* It fits nothing. */ }
    return fits(value) ? run(value) : { refused: true };
  };
}
