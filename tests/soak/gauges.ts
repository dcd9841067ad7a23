/** What a process holds, and how far each figure may stand above where it began. */

import { createHook } from "node:async_hooks";
import { getHeapSpaceStatistics } from "node:v8";

const MIB = 2 ** 20;

/** The allowances are the same for a run of any length, so a longer run finds a slower leak. */
const ALLOWANCE = {
  // A context leaves its one timer to fire for nothing.
  "runtime timers": 1,
  // Type feedback, and tables that have grown to the largest crowd.
  "heap": 4 * MIB,
  "external": 4 * MIB,
  // Neither V8 nor malloc hands all free pages back.
  "resident": 64 * MIB,
};

/** glibc keeps free pages until it is asked for them, which would look like a leak. */
let libc;
const timers = new Map();

/** Call it before any timer is set. Unlike `getActiveResourcesInfo`, it sees unreferenced ones. */
export function watchTimers() {
  createHook({
    init: (id, type, _cause, timer) => type === "Timeout" && timers.set(id, timer),
    destroy: (id) => timers.delete(id),
  }).enable();
}

/**
 * Gives a function that returns the largest share of any second, since its last call, that this
 * thread spent waiting for a processor.
 */
export function watchStarvation() {
  const read = () => {
    const [, nanoseconds] = Deno.readTextFileSync("/proc/thread-self/schedstat").split(" ");
    return { waited: nanoseconds / 1e6, time: performance.now() };
  };
  let last = read();
  let largest = 0;
  setInterval(() => {
    const now = read();
    largest = Math.max(largest, (now.waited - last.waited) / (now.time - last.time));
    last = now;
  }, 1000);
  return () => {
    const result = largest;
    largest = 0;
    return result;
  };
}

export function countHandles(context) {
  return {
    "descriptors": [...Deno.readDirSync("/proc/self/fd")].length,
    "sul entries": context.scheduler.size,
    "runtime timers": [...timers.values()].filter((timer) => !timer._destroyed).length,
  };
}

export async function measureMemory() {
  const trim = { parameters: ["usize"], result: "i32", optional: true };
  libc ??= Deno.dlopen("libc.so.6", { malloc_trim: trim });
  // Finalizers run between collections, and free more.
  for (let pass = 0; pass < 2; pass++) await gc({ type: "major", execution: "async" });
  gc({ type: "major", execution: "sync", flavor: "last-resort" });
  libc.symbols.malloc_trim?.(0n);
  const { heapUsed, external, rss: resident } = Deno.memoryUsage();
  // V8 goes on compiling for many minutes.
  const code = getHeapSpaceStatistics()
    .filter((space) => /code|trusted/.test(space.space_name))
    .reduce((sum, space) => sum + space.space_used_size, 0);
  return { heap: heapUsed - code, external, resident };
}

/** The figures in `now` that have not returned to `baseline`, in words. */
export function excesses(baseline, now) {
  return Object.keys(now)
    .filter((name) => now[name] > baseline[name] + (ALLOWANCE[name] ?? 0))
    .map((name) => `${name} went from ${baseline[name]} to ${now[name]}`);
}
