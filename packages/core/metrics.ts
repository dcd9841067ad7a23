import type { Wsi } from "./wsi.ts";

/** A figure that its owner keeps up to date by adding to `value`. */
export interface Counter {
  /** The figure. */
  value: number;
}

/** What one read or write cost. */
export interface LatencySample {
  /** The connection that it happened on. */
  readonly wsi: Wsi;
  /** Which way the bytes went. */
  readonly direction: "read" | "write";
  /** How many bytes moved. */
  readonly bytes: number;
  /** Milliseconds that the role took over a read, or that the system took over a write. */
  readonly duration: number;
}

/** A context's counters, by name. */
export class Metrics {
  readonly #counters = new Map<string, Counter>();

  /** The counter called `name`, made at 0 on first use. Keep it, rather than asking each time. */
  counter(name: string): Counter {
    let counter = this.#counters.get(name);
    if (!counter) this.#counters.set(name, counter = { value: 0 });
    return counter;
  }

  /** The value of every counter now. */
  snapshot(): Record<string, number> {
    return Object.fromEntries(Array.from(this.#counters, ([name, { value }]) => [name, value]));
  }
}
