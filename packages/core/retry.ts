import { UsageError } from "./errors.ts";
import { checkOptions, is, type Rules } from "./options.ts";

/** When to try again, and for how long to keep failures from the caller. */
export interface RetryPolicy {
  /**
   * Milliseconds to wait before each retry. The last one repeats.
   * @default [1000, 2000, 4000, 8000, 16000, 30000]
   */
  backoff?: readonly number[];
  /** Up to this percentage is added to each wait at random, so a fleet spreads out. @default 30 */
  jitter?: number;
  /**
   * How many failures in a row are concealed by a retry before giving up. `Infinity` never gives up.
   * @default Infinity
   */
  conceal?: number;
}

const RULES: Rules<RetryPolicy> = {
  backoff: is.listOf(is.between(0, Number.MAX_SAFE_INTEGER)),
  jitter: is.between(0, 100),
  conceal: is.count,
};

/** Counts the failures of one thing against a {@linkcode RetryPolicy}. */
export class Retry {
  readonly #policy: Required<RetryPolicy>;
  readonly #random: () => number;
  #failures = 0;

  /** Starts with no failures. `random` gives the jitter, from 0 up to 1. */
  constructor(policy: RetryPolicy = {}, random: () => number = Math.random) {
    checkOptions("retry", policy, RULES);
    const { backoff = [1000, 2000, 4000, 8000, 16000, 30000], jitter = 30, conceal = Infinity } =
      policy;
    if (backoff.length === 0) {
      throw new UsageError("invalid_option", 'retry: "backoff" needs at least one wait.');
    }
    this.#policy = { backoff, jitter, conceal };
    this.#random = random;
  }

  /** Failures since the last success. */
  get failures(): number {
    return this.#failures;
  }

  /** Counts a failure. Returns the milliseconds to wait, or nothing if it is time to give up. */
  next(): number | undefined {
    const { backoff, jitter, conceal } = this.#policy;
    if (++this.#failures > conceal) return undefined;
    const wait = backoff[Math.min(this.#failures, backoff.length) - 1];
    return wait + Math.floor(wait * jitter / 100 * this.#random());
  }

  /** Counts a success, so the next failure starts the table again. */
  reset(): void {
    this.#failures = 0;
  }
}
