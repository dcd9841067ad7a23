/** `deno task fuzz`: see README.md. */

import { inspect, parseArgs } from "node:util";
import { check, fuzz, strays } from "./harness.ts";
import { describeInput, readReplay } from "./replay.ts";
import { TARGETS } from "./targets.ts";

const USAGE = `Usage: deno task fuzz [TARGET...] [options]

A name also picks the targets that start with it and a dash. With none, all run.

  --list         Name the targets
  --seed N       Start from this seed (default: a new one, which is printed)
  --seconds N    Time for each target (default: 10)
  --runs N       Inputs for each target, in place of a time
  --replay TEXT  Run the one input that a failure printed`;

function refuse(message) {
  console.error(`fuzz: ${message}`);
  Deno.exit(2);
}

function readFlags() {
  const text = { type: "string" }, flag = { type: "boolean" };
  const options = { help: flag, list: flag, seed: text, seconds: text, runs: text, replay: text };
  try {
    return parseArgs({ args: Deno.args, options, allowPositionals: true });
  } catch (error) {
    refuse(error.message);
  }
}

function whole(name, least, usual) {
  const text = values[name];
  if (text === undefined) return usual;
  if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text);
  refuse(`--${name} takes a whole number from ${least} to 999999999, not "${text}".`);
}

function pick(word) {
  const found = Object.keys(TARGETS).filter((name) => `${name}-`.startsWith(`${word}-`));
  return found.length > 0 ? found : refuse(`There is no target "${word}". --list names them.`);
}

const { values, positionals } = readFlags();
const names = positionals.length ? [...new Set(positionals.flatMap(pick))] : Object.keys(TARGETS);
const seed = whole("seed", 0, Math.floor(Math.random() * 1e9));
const limits = { seconds: whole("seconds", 1, 10), runs: whole("runs", 1) };
if (values.seconds && values.runs) refuse("Give --seconds or --runs, not both.");

if (values.help || values.list) {
  const list = names.map((name) => `${name.padEnd(26)}${TARGETS[name].about}`).join("\n");
  console.log(values.help ? USAGE : list);
  Deno.exit(0);
}

for (const type of ["error", "unhandledrejection"]) {
  addEventListener(type, (event) => {
    event.preventDefault();
    strays.push(event.error ?? event.reason);
  });
}

const state = new Int32Array(new SharedArrayBuffer(12));
const bytes = new Uint8Array(new SharedArrayBuffer(2 ** 20));
new Worker(import.meta.resolve("./watchdog.ts"), { type: "module" })
  .postMessage({ names, seed, state, bytes });

async function run(target, index) {
  const watch = (input) => {
    bytes.set(input.subarray(0, bytes.length));
    state.set([state[0] + 1, index, input.length]);
  };
  if (values.replay === undefined) return fuzz(target, { seed, ...limits, watch });
  const input = readReplay(values.replay);
  watch(input);
  console.time("It took");
  return await check(target, input).finally(() => console.timeEnd("It took")).then(
    (refused) => ({ runs: 1, refused: Number(refused) }),
    (error) => ({ failure: { input, error } }),
  );
}

console.log(`Seed ${seed}`);
let failed = false;
for (const [index, name] of names.entries()) {
  const { runs, refused, failure } = await run(TARGETS[name], index).catch((error) => {
    console.error(`${name}:`, error);
    Deno.exit(1);
  });
  failed ||= failure !== undefined;
  if (!failure) console.log(`${name.padEnd(26)}ok, ${runs} inputs, ${refused} refused`);
  else console.log(`${describeInput(name, seed, failure.input)}\n${inspect(failure.error)}`);
}
Deno.exit(failed ? 1 : 0);
