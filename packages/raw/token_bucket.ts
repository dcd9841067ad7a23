import { type Scheduler, Sul } from "@netrole/core";

/** How many times a second a bucket that is in demand hands out what it has gathered. */
const TICKS = 50;
/** The least that a waiter is handed, so that a crowd does not make for one-byte packets. */
const MIN_SHARE = 512;

/** Bytes that may pass: they gather at a steady rate, and those who wait get them in turn. */
export class TokenBucket {
  readonly #scheduler: Scheduler;
  /** Tokens a microsecond. */
  readonly #rate: number;
  readonly #burst: number;
  /** How many tokens are worth waking for. */
  readonly #quantum: number;
  readonly #waiters = new Set<() => void>();
  readonly #tick: Sul;
  #tokens: number;
  #filledAt: number;
  /** What is left of the share of the waiter whose turn it is. */
  #share = 0;

  /** Makes a full bucket. `rate` is in bytes a second. */
  constructor(scheduler: Scheduler, rate: number, burst: number = Math.ceil(rate / 10)) {
    this.#scheduler = scheduler;
    this.#rate = rate / 1e6;
    this.#tokens = this.#burst = burst;
    // Half at most, so that a late timer does not find the bucket running over.
    this.#quantum = Math.ceil(Math.min(rate / TICKS, burst / 2));
    this.#filledAt = scheduler.now();
    this.#tick = new Sul(scheduler, () => this.#serve());
  }

  /** How many bytes the caller may pass now. Nobody overtakes those who wait. */
  get allowance(): number {
    if (this.#share > 0 || this.#waiters.size > 0) return this.#share;
    this.#fill();
    return Math.floor(this.#tokens);
  }

  spend(count: number): void {
    this.#tokens -= count;
    this.#share = Math.max(this.#share - count, 0);
  }

  /** Calls `waiter` once, when it is its turn. What it does not spend in that call, it loses. */
  wait(waiter: () => void): void {
    this.#waiters.add(waiter);
    if (!this.#tick.pending) this.#arm();
  }

  cancel(waiter: () => void): void {
    this.#waiters.delete(waiter);
    if (this.#waiters.size === 0) this.#tick.cancel();
  }

  #fill(): void {
    const now = this.#scheduler.now();
    this.#tokens = Math.min(this.#tokens + (now - this.#filledAt) * this.#rate, this.#burst);
    this.#filledAt = now;
  }

  #arm(): void {
    this.#fill();
    this.#tick.schedule(Math.max(Math.ceil((this.#quantum - this.#tokens) / this.#rate), 1));
  }

  #serve(): void {
    this.#fill();
    let turns = this.#waiters.size;
    const share = Math.max(Math.ceil(this.#tokens / turns), MIN_SHARE);
    for (const waiter of this.#waiters) {
      if (turns-- === 0 || this.#tokens < 1) break;
      this.#waiters.delete(waiter);
      this.#share = Math.min(share, Math.floor(this.#tokens));
      waiter();
    }
    this.#share = 0;
    if (this.#waiters.size > 0) this.#arm();
  }
}
