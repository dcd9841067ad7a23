/** A Worker that ends the process when one input holds the main thread, which cannot say so. */

import { describeInput } from "./replay.ts";

const LIMIT = 60_000;

self.onmessage = ({ data: { names, seed, state, bytes } }) => {
  let last;
  setInterval(() => {
    const [count, target, length] = state;
    if (count !== last) return void (last = count);
    console.log(describeInput(names[target], seed, bytes.slice(0, length)));
    console.log(`  It has not returned in ${LIMIT} ms.`);
    Deno.kill(Deno.pid, "SIGKILL");
  }, LIMIT);
};
