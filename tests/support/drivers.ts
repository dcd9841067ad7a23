import assert from "node:assert/strict";
import { MemoryNetwork } from "@netrole/core/memory";
import { createContext } from "@netrole/net";
import { needs, testWith } from "./needs.ts";

export const REAL_DRIVERS = ["portable", "linux"];
export const ALL_DRIVERS = ["memory", ...REAL_DRIVERS];

/**
 * Runs `fn({ context, driver, errors, network })` once on each driver, on a fresh context.
 * What handlers throw lands in `errors`, and fails the test unless it takes them out.
 */
export function testOn(drivers, name, fn, missing = []) {
  for (const driver of drivers) {
    const unmet = [...missing, driver === "linux" && needs.linux()];
    testWith(unmet, `${name} [${driver}]`, async () => {
      const errors = [];
      const options = { onError: (error) => errors.push(error) };
      const network = driver === "memory" ? new MemoryNetwork(options) : undefined;
      const context = network?.context ?? createContext({ ...options, driver });
      try {
        await within(60_000, fn({ context, driver, errors, network }));
      } finally {
        await context.close({ signal: AbortSignal.abort() });
      }
      assert.deepEqual(errors, []);
    });
  }
}

/** Fails a test that hangs, rather than the whole run. */
export async function within(limit, promise) {
  const { promise: late, reject } = Promise.withResolvers();
  const timer = setTimeout(() => reject(new Error(`Still waiting after ${limit} ms.`)), limit);
  try {
    return await Promise.race([promise, late]);
  } finally {
    clearTimeout(timer);
  }
}

export function delay(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Waits until `condition` gives something truthy, and returns that. */
export async function until(condition, limit = 20_000) {
  for (const end = Date.now() + limit; Date.now() < end; await delay(2)) {
    const value = await condition();
    if (value) return value;
  }
  throw new Error(`This never came true: ${condition}`);
}
