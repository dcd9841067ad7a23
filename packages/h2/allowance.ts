import type { Context } from "@netrole/core";
import { Violation } from "./frame.ts";

/** Milliseconds in which an empty allowance refills. */
const REFILL = 10_000;

/** How many more frames a peer may send that cost this end work and carry nothing. */
export class Allowance {
  readonly #context: Context;
  readonly #size: number;
  #left: number;
  #since: number;

  constructor(context: Context, size: number) {
    this.#context = context;
    this.#left = this.#size = size;
    this.#since = context.now();
  }

  /** Counts one of `what`, and throws if that is too many. */
  spend(what: string): void {
    const now = this.#context.now();
    this.#left = Math.min(this.#left + (now - this.#since) * this.#size / REFILL, this.#size) - 1;
    this.#since = now;
    if (this.#left >= 0) return;
    const message = `Too many ${what}. "maxControlFrames" (${this.#size}) sets the limit.`;
    throw new Violation("ENHANCE_YOUR_CALM", message);
  }

  /** Useful work was done. A busy peer pings and cancels in proportion to that. */
  earn(): void {
    this.#left++;
  }
}
