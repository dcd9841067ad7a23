import { type Context, Sul } from "@netrole/core";

/** A timer in milliseconds which, unlike a sul, can change whether it keeps the process alive. */
export class Alarm {
  readonly #context: Context;
  readonly #callback: () => void;
  readonly #wake: boolean;
  #sul: Sul | undefined;

  constructor(context: Context, callback: () => void, wake: boolean = false) {
    this.#context = context;
    this.#callback = callback;
    this.#wake = wake;
  }

  get pending(): boolean {
    return this.#sul?.pending ?? false;
  }

  set(delay: number, ref: boolean): void {
    this.#arm(this.#context.scheduler.now() + delay * 1000, ref);
  }

  setRef(ref: boolean): void {
    if (this.pending) this.#arm(this.#sul!.due, ref);
  }

  cancel(): void {
    this.#sul?.cancel();
  }

  #arm(due: number, ref: boolean): void {
    this.cancel();
    this.#sul = new Sul(this.#context.scheduler, this.#callback, { ref, wake: this.#wake });
    this.#sul.scheduleAt(due);
  }
}
