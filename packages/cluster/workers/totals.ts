import type { Thread } from "./thread.ts";

type Counters = Record<string, number>;

function add(sum: Map<string, number>, counters: Counters, only: RegExp = /^/): void {
  for (const [name, value] of Object.entries(counters)) {
    if (only.test(name)) sum.set(name, (sum.get(name) ?? 0) + value);
  }
}

/** Adds up the workers' counters, so that a total never falls when one of them dies. */
export class Totals {
  readonly #past = new Map<string, number>([["workers_replaced_total", 0]]);

  /** Keeps the totals that a worker last gave. Its gauges end with it. */
  bury(thread: Thread): void {
    add(this.#past, thread.counters, /_total$/);
    thread.counters = {};
  }

  countReplacement(): void {
    add(this.#past, { workers_replaced_total: 1 });
  }

  sum(threads: readonly Thread[]): Counters {
    const sum = new Map([["workers", threads.length], ...this.#past]);
    for (const { counters } of threads) add(sum, counters);
    return Object.fromEntries(sum);
  }
}
