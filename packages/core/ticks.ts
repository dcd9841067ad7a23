import { type Scheduler, Sul } from "./sul.ts";

/** Microseconds in a tick. */
const TICK = 100_000;

/** What {@linkcode Ticks} keeps in each thing that it times. All start at 0 or null. */
export interface Timed {
  /** The tick at which it expires, or 0. */
  deadline: number;
  /** The tick whose list it is in, or 0. That is never later than `deadline`. */
  filedAt: number;
  /** The entry before it in that list. */
  before: Timed | null;
  /** The entry after it in that list. */
  after: Timed | null;
  /** Its time is up. */
  expire(): void;
}

interface Bucket {
  readonly sul: Sul;
  first: Timed | null;
}

/**
 * Coarse timeouts. All that expire in the same tick share one scheduler entry, and pushing a
 * timeout back only stores a number: the move to a later list waits until the old one is due.
 */
export class Ticks {
  readonly #scheduler: Scheduler;
  readonly #buckets = new Map<number, Bucket>();

  /** Timeouts on `scheduler`, where each tick in use has one entry. */
  constructor(scheduler: Scheduler) {
    this.#scheduler = scheduler;
  }

  /** Expires `timed` no sooner than `delay` milliseconds from now. */
  set(timed: Timed, delay: number): void {
    if (delay === Infinity) {
      timed.deadline = 0;
      return;
    }
    const deadline = Math.ceil((this.#scheduler.now() + Math.max(delay * 1000, 1)) / TICK);
    timed.deadline = deadline;
    if (timed.filedAt !== 0 && timed.filedAt <= deadline) return;
    this.remove(timed);
    this.#file(timed, deadline);
  }

  /** Forgets `timed` altogether. */
  remove(timed: Timed): void {
    const { filedAt, before, after } = timed;
    if (filedAt === 0) return;
    if (after) after.before = before;
    if (before) {
      before.after = after;
    } else {
      const bucket = this.#buckets.get(filedAt)!;
      bucket.first = after;
      if (!after) {
        bucket.sul.cancel();
        this.#buckets.delete(filedAt);
      }
    }
    timed.filedAt = 0;
    timed.before = timed.after = null;
  }

  #file(timed: Timed, tick: number): void {
    const bucket = this.#buckets.get(tick) ?? this.#createBucket(tick);
    timed.filedAt = tick;
    timed.after = bucket.first;
    if (bucket.first) bucket.first.before = timed;
    bucket.first = timed;
  }

  #createBucket(tick: number): Bucket {
    // Open connections keep the process alive by themselves; their timeouts must not.
    const sul = new Sul(this.#scheduler, () => this.#run(tick, bucket), { ref: false });
    const bucket: Bucket = { sul, first: null };
    sul.scheduleAt(tick * TICK);
    this.#buckets.set(tick, bucket);
    return bucket;
  }

  #run(tick: number, bucket: Bucket): void {
    for (let timed; (timed = bucket.first);) {
      this.remove(timed);
      if (timed.deadline > tick) {
        this.#file(timed, timed.deadline);
      } else if (timed.deadline !== 0) {
        timed.deadline = 0;
        timed.expire();
      }
    }
  }
}
