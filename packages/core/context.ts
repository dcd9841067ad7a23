import type { Logger, LogLevel, LogSink } from "./log.ts";
import type { LatencySample, Metrics } from "./metrics.ts";
import { is, type Rules } from "./options.ts";
import type { Scheduler } from "./sul.ts";
import type { Vhost, VhostOptions } from "./vhost.ts";

/** How a context reports what happens in it. */
export interface ContextOptions {
  /** The least serious level that is logged. @default "warn" */
  logLevel?: LogLevel | "silent";
  /** Takes the log's lines. @default standard error */
  log?: LogSink;
  /** Takes what a handler threw, and words for where it did. @default logs it as an error */
  onError?(error: unknown, source: string): void;
  /** Takes the cost of each read and write. It adds two clock readings and an object to each. */
  onLatency?(sample: LatencySample): void;
}

/** Rules for {@linkcode ContextOptions}. */
export const CONTEXT_RULES: Rules<ContextOptions> = {
  logLevel: is.oneOf("debug", "info", "warn", "error", "silent"),
  log: is.function,
  onError: is.function,
  onLatency: is.function,
};

/** How long a shutdown may take. */
export interface DrainOptions {
  /** Milliseconds that connections get to finish, after which they are cut. @default 10000 */
  timeout?: number;
  /** Cuts the remaining connections when it aborts. */
  signal?: AbortSignal;
}

/** Rules for {@linkcode DrainOptions}. */
export const DRAIN_RULES: Rules<DrainOptions> = {
  timeout: is.either(is.oneOf(0), is.duration),
  signal: is.object,
};

/** One event loop: a driver, a scheduler, and all the listeners and connections that run on them. */
export interface Context extends AsyncDisposable {
  /** The name of its driver: `linux`, `portable` or `memory`. */
  readonly driver: string;
  /** Its scheduler. */
  readonly scheduler: Scheduler;
  /** Its log. */
  readonly log: Logger;
  /** Its counters. */
  readonly metrics: Metrics;
  /** The vhost that dialled connections belong to. */
  readonly vhost: Vhost;
  /** Milliseconds on its monotonic clock. */
  now(): number;
  /** Milliseconds since 1970 on its wall clock. */
  date(): number;
  /** Makes a vhost, which lasts until the context closes. */
  createVhost(options?: VhostOptions): Vhost;
  /** Runs `task` at the end of this turn of the loop. */
  defer(task: () => void): void;
  /** Reports what a handler threw. `source` says where, as in "the message handler". */
  report(error: unknown, source: string): void;
  /** Aborts when the context starts to close, so that whatever waits to retry can stop. */
  readonly signal: AbortSignal;
  /** Stops its listeners, drains its connections, destroys its vhosts and releases its driver. */
  close(options?: DrainOptions): Promise<void>;
}
