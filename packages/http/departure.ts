import type { AbortSource } from "@netrole/core/internal";

/** Tells Netrole's own clients that a request's sender has left, with no `EventTarget` built. */
export class Departure implements AbortSource {
  /** Whether the sender has left. */
  aborted = false;
  /** The error that says how. */
  reason: Error | undefined = undefined;
  #listeners: (() => void)[] = [];

  /** Tells the listeners. Only the first call counts. */
  abort(reason: Error): void {
    if (this.aborted) return;
    this.aborted = true;
    this.reason = reason;
    while (this.#listeners.length > 0) this.#listeners.shift()!();
  }

  /** Throws `reason` if the sender has left. */
  throwIfAborted(): void {
    if (this.aborted) throw this.reason;
  }

  addEventListener(_type: "abort", listener: () => void): void {
    this.#listeners.push(listener);
  }

  removeEventListener(_type: "abort", listener: () => void): void {
    this.#listeners = this.#listeners.filter((it) => it !== listener);
  }
}
