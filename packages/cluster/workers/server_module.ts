import type { Context, DrainOptions } from "@netrole/core";

/** What a server module is told of the worker that it runs in. */
export interface WorkerInfo<Data = unknown> {
  /** Its number, from 0. A replacement has that of the worker that died. */
  readonly index: number;
  /** How many workers there are. */
  readonly count: number;
  /** A structured clone of the `data` option. */
  readonly data: Data;
  /** The worker's default context. It is the one that listens, and whose publishes cross. */
  readonly context: Context;
  /** The `group` for `joinBackplane`, without which siblings would hear each message twice. */
  readonly group: string;
  /** The counters of all the workers, added up. */
  metrics(): Promise<Record<string, number>>;
  /** Gives what the main thread's `answer` option makes of `question`. Both are cloned. */
  ask(question: unknown): Promise<unknown>;
}

/** What a server module may return. A `Listener` is one. */
export interface WorkerServer {
  /** Releases what it holds at shutdown, once the worker's listeners have drained. */
  close?(options: DrainOptions): unknown;
  /** Answers {@linkcode Workers.ask}. */
  answer?(question: unknown): unknown;
}

/** A server module's default export. Each worker calls it once, and is ready when it resolves. */
export type WorkerMain<Data = unknown> = (
  worker: WorkerInfo<Data>,
) => WorkerServer | void | Promise<WorkerServer | void>;
