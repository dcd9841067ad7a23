import { UsageError } from "./errors.ts";
import { SulHeap, type SulSlot } from "./sul_heap.ts";

/** What kind of entry a {@linkcode Sul} is. */
export interface SulOptions {
  /** The entry is worth waking a suspended device for. @default false */
  wake?: boolean;
  /** The entry keeps the process alive while it is pending. @default true */
  ref?: boolean;
}

/** A context's clock and its one scheduler. Unlike the rest of Netrole, it speaks microseconds. */
export interface Scheduler {
  /** Microseconds on a monotonic clock. */
  now(): number;
  /** How many entries are pending. */
  readonly size: number;
  /** When the earliest entry that is worth waking for is due, or `Infinity` if there is none. */
  nextWake(): number;
}

/**
 * A one-shot timer that its caller owns and reuses. Cancelling is O(1), and arming again allocates
 * nothing. Entries that are due at the same time run in the order in which they were armed.
 */
export class Sul {
  readonly #scheduler: SulScheduler;
  readonly #slot: SulSlot;

  /** Makes an entry that is not yet pending. */
  constructor(scheduler: Scheduler, callback: () => void, options?: SulOptions) {
    this.#scheduler = scheduler as SulScheduler;
    this.#slot = {
      callback,
      wake: options?.wake ?? false,
      ref: options?.ref ?? true,
      due: Infinity,
      order: 0,
      index: -1,
    };
  }

  /** Whether it is armed and has not yet run. */
  get pending(): boolean {
    return this.#slot.due !== Infinity;
  }

  /** When it will run, or `Infinity`. */
  get due(): number {
    return this.#slot.due;
  }

  /** Arms it to run `delay` microseconds from now, in place of any earlier time. */
  schedule(delay: number): void {
    this.scheduleAt(this.#scheduler.now() + Math.max(delay, 0));
  }

  /** Arms it to run at `due` on the scheduler's clock. `Infinity` cancels it. */
  scheduleAt(due: number): void {
    if (due < Infinity) this.#scheduler.arm(this.#slot, due);
    else if (due === Infinity) this.cancel();
    else throw new UsageError("invalid_argument", `A sul cannot be scheduled at ${due}.`);
  }

  /** Stops it from running. */
  cancel(): void {
    if (this.pending) this.#scheduler.disarm(this.#slot);
  }
}

/** The clock and the single timer that a scheduler stands on. */
export interface Clock {
  /** Microseconds on a monotonic clock. */
  now(): number;
  /** Sets the one timer, replacing the last. `Infinity` clears it. It may fire early. */
  setTimer(due: number, keepAlive: boolean): void;
}

/** The scheduler, with the calls that only its context and its entries make. */
export class SulScheduler implements Scheduler {
  readonly #clock: Clock;
  readonly #report: (error: unknown) => void;
  readonly #ordinary = new SulHeap();
  readonly #waking = new SulHeap();
  #order = 0;
  #refs = 0;
  #timerDue = Infinity;
  #timerRef = false;
  #running = false;

  /** A scheduler on `clock`. What an entry throws goes to `report`. */
  constructor(clock: Clock, report: (error: unknown) => void) {
    this.#clock = clock;
    this.#report = report;
  }

  now(): number {
    return this.#clock.now();
  }

  get size(): number {
    return this.#ordinary.size + this.#waking.size;
  }

  /** Whether an entry that is pending keeps the process alive. */
  get keepsAlive(): boolean {
    return this.#refs > 0;
  }

  nextWake(): number {
    return this.#waking.peek()?.due ?? Infinity;
  }

  /** Sets `slot` to run at `due`, in microseconds on the clock. */
  arm(slot: SulSlot, due: number): void {
    if (slot.ref && slot.due === Infinity) this.#refs++;
    (slot.wake ? this.#waking : this.#ordinary).arm(slot, due, ++this.#order);
    this.#setTimer(Math.min(due, this.#timerDue));
  }

  /** Takes out a slot that is armed. */
  disarm(slot: SulSlot): void {
    if (slot.ref) this.#refs--;
    (slot.wake ? this.#waking : this.#ordinary).cancel(slot);
    // The timer is left to fire for nothing, which is cheaper than finding the next entry now.
    this.#setTimer(this.#timerDue);
  }

  /** Runs the entries that are due. Those armed meanwhile wait for the next call. */
  run(): void {
    const now = this.now();
    const last = this.#order;
    this.#running = true;
    for (let slot; (slot = this.#earliest()) && slot.due <= now && slot.order <= last;) {
      this.disarm(slot);
      try {
        slot.callback();
      } catch (error) {
        this.#report(error);
      }
    }
    this.#running = false;
    this.#timerDue = Infinity;
    this.#setTimer(this.#earliest()?.due ?? Infinity);
  }

  /** Cancels every entry. */
  clear(): void {
    for (let slot; (slot = this.#earliest());) this.disarm(slot);
    this.#setTimer(Infinity);
  }

  #earliest(): SulSlot | undefined {
    const a = this.#ordinary.peek();
    const b = this.#waking.peek();
    if (!a || !b) return a ?? b;
    return a.due < b.due || (a.due === b.due && a.order < b.order) ? a : b;
  }

  #setTimer(due: number): void {
    const ref = this.keepsAlive;
    if (this.#running || (due === this.#timerDue && ref === this.#timerRef)) return;
    this.#timerDue = due;
    this.#timerRef = ref;
    this.#clock.setTimer(due, ref);
  }
}
