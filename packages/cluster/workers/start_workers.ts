import { availableParallelism } from "node:os";
import { platform } from "node:process";
import { UsageError } from "@netrole/core";
import { abortable, checkOptions, Loop, messageOf, onAbort } from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import { WorkerError } from "./errors.ts";
import { MAX_WORKERS, RULES, type WorkersOptions } from "./options.ts";
import { Pool } from "./pool.ts";
import type { Workers } from "./workers.ts";

/** Why several workers cannot share a port here, or nothing if they can. */
export function workersObstacle(): string | undefined {
  if (platform === "linux") return undefined;
  return `only Linux spreads a port's connections over threads, and this is ${platform}`;
}

/**
 * Runs the default export of `module` in each of several workers, which share the ports that it
 * listens on and the topics that it publishes to. It resolves once all of them are ready.
 */
export async function startWorkers(
  module: string | URL,
  options: WorkersOptions = {},
): Promise<Workers> {
  checkOptions("startWorkers", options, RULES);
  if (!URL.canParse(module)) {
    const message =
      'startWorkers: give the module as a URL, as from import.meta.resolve("./x.ts").';
    throw new UsageError("invalid_argument", message);
  }
  const { count = Math.min(availableParallelism(), MAX_WORKERS), signal } = options;
  const loop = Loop.of(options.context ?? defaultContext());
  const obstacle = loop.driver === "memory"
    ? "the memory driver has no threads"
    : count > 1 && workersObstacle();
  if (obstacle) throw new UsageError("unsupported", `Cannot run ${count} workers: ${obstacle}.`);
  signal?.throwIfAborted();

  const pool = new Pool(loop, String(module), count, options);
  try {
    await abortable(pool.open(), signal);
  } catch (cause) {
    await pool.close({ timeout: 0 });
    if (cause instanceof UsageError || cause === signal?.reason) throw cause;
    throw new WorkerError("start_failed", messageOf(cause), { cause });
  }
  const forget = onAbort(signal, () => pool.close());
  if (signal) pool.finished.then(forget, forget);
  return pool;
}
