import type { Context } from "@netrole/core";
import { is, type Rules } from "@netrole/core/internal";

/** The most workers in a process. Each pair of them has two rings. */
export const MAX_WORKERS = 256;

/** Options for {@linkcode startWorkers}. */
export interface WorkersOptions {
  /** How many workers serve, up to 256. Each is a whole isolate. @default one for each core */
  count?: number;
  /** What each worker gets as `data`. It is cloned when that worker starts. */
  data?: unknown;
  /**
   * Milliseconds that a worker may go without returning to its event loop. After that it counts as
   * dead. Give `Infinity` to pause one in a debugger. @default 30000
   */
  stallTimeout?: number;
  /**
   * Bytes that one worker keeps for another that lags. Past that, messages for it are dropped and
   * reported. @default 33554432
   */
  maxQueuedBytes?: number;
  /** Answers a worker's `ask`, on the main thread. */
  answer?(question: unknown): unknown;
  /** Hears, besides the log, of each failure to start the replacement for the worker at `index`. */
  onVacancy?(index: number): void;
  /** Gives the workers their driver, and takes their logs and errors. @default the thread's own */
  context?: Context;
  /** Gives up starting, or later closes the workers, when it aborts. */
  signal?: AbortSignal;
}

export const RULES: Rules<WorkersOptions> = {
  count: is.between(1, MAX_WORKERS),
  data: is.anything,
  stallTimeout: is.duration,
  maxQueuedBytes: is.between(1, 2 ** 30),
  answer: is.function,
  onVacancy: is.function,
  context: is.object,
  signal: is.object,
};
