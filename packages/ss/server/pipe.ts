import type { Context } from "@netrole/core";
import { Fifo } from "@netrole/core/internal";

/** A writer waits above this many bytes. */
const CAPACITY = 64 * 1024;
/** What each event counts for beside its bytes, so that empty ones are bounded too. */
const OVERHEAD = 64;

/** One direction between a source and its sink: events in order, each run in a later turn. */
export class Pipe {
  readonly #context: Context;
  readonly #events = new Fifo<{ readonly run: () => void; readonly cost: number }>();
  #cost = 0;
  #paused = false;
  #due = false;
  #room: PromiseWithResolvers<void> | undefined;

  constructor(context: Context) {
    this.#context = context;
  }

  /** If it is full: what resolves once it is not. */
  get full(): Promise<void> | undefined {
    return this.#cost > CAPACITY ? (this.#room ??= Promise.withResolvers()).promise : undefined;
  }

  push(run: () => void, size: number = 0): void {
    this.#events.push({ run, cost: size + OVERHEAD });
    this.#cost += size + OVERHEAD;
    this.#wake();
  }

  setPaused(paused: boolean): void {
    this.#paused = paused;
    this.#wake();
  }

  #wake(): void {
    if (this.#due || this.#paused) return;
    this.#due = true;
    this.#context.defer(() => {
      this.#due = false;
      for (let left = this.#events.length; left > 0 && !this.#paused; left--) {
        const { run, cost } = this.#events.shift()!;
        this.#cost -= cost;
        run();
      }
      if (this.#cost > CAPACITY) return;
      this.#room?.resolve();
      this.#room = undefined;
    });
  }
}
