import { type CloseReason, ConnectionError } from "@netrole/core";

/** An address took a connection attempt and said nothing. */
export const SILENT: CloseReason = {
  code: "timeout",
  fault: "network",
  message: "It did not answer.",
};

/** What became of each step of one dial, for the error if none gets through. */
export class Trail {
  readonly #steps = new Map<string, CloseReason>();
  #goal: string;

  constructor(goal: string) {
    this.#goal = goal;
  }

  /** The reason of the first step that is noted. */
  get first(): CloseReason | undefined {
    return this.#steps.values().next().value;
  }

  /** Says that the steps lead to a proxy. */
  through(proxy: string): void {
    this.#goal += ` through the proxy ${proxy}`;
  }

  /** Notes how `step` stands, in place of what was noted of it before. */
  note(step: string, reason: CloseReason): void {
    this.#steps.set(step, reason);
  }

  /** Leaves `step` out, as it has not failed. */
  forget(step: string): void {
    this.#steps.delete(step);
  }

  /** The error that tells the whole story, with the code of `reason`. */
  error(reason: CloseReason, ...more: string[]): ConnectionError {
    const steps = Array.from(this.#steps, ([step, { message }]) => `${step}: ${message}`);
    const message = [`Cannot connect to ${this.#goal}.`, ...steps, ...more].join(" ");
    return new ConnectionError({ ...reason, message });
  }
}
