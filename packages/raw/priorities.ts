import type { Context } from "@netrole/core";
import { is, type Rule } from "@netrole/core/internal";

/** The option that orders events which are ready together. */
export interface PriorityOptions {
  /**
   * From -100 to 100. Of the events that are ready in one turn of the loop, those with a higher
   * priority are handled first. Any below the highest in use wait for the turn's end. @default 0
   */
  priority?: number;
}

/** The rule for a priority. */
export const isPriority: Rule = is.between(-100, 100);

const instances = new WeakMap<Context, Priorities>();

/**
 * The order of one context's events. No driver knows of it: the most urgent run as they come, and
 * the rest are put off to the end of the turn, by when all that is more urgent has come and gone.
 */
export class Priorities {
  /** The highest priority in use. Events that have it need not wait. */
  top = 0;
  readonly #context: Context;
  /** How many users each priority above 0 has. */
  readonly #users = new Map<number, number>();
  readonly #waiting = new Map<number, (() => void)[]>();

  private constructor(context: Context) {
    this.#context = context;
  }

  static of(context: Context): Priorities {
    if (!instances.has(context)) instances.set(context, new Priorities(context));
    return instances.get(context)!;
  }

  /** Counts a source of events in or out. */
  count(priority: number, change: 1 | -1): void {
    if (priority <= 0) return;
    const users = (this.#users.get(priority) ?? 0) + change;
    if (users > 0) this.#users.set(priority, users);
    else this.#users.delete(priority);
    this.top = Math.max(0, ...this.#users.keys());
  }

  /** Runs `task`, which must not throw: now, or after all that is more urgent in this turn. */
  run(priority: number, task: () => void): void {
    if (priority >= this.top) return task();
    if (this.#waiting.size === 0) this.#context.defer(this.#runLevel);
    if (this.#waiting.has(priority)) this.#waiting.get(priority)!.push(task);
    else this.#waiting.set(priority, [task]);
  }

  // One level a round, because a socket that a task resumes only reads in the round after it.
  readonly #runLevel = (): void => {
    const level = Math.max(...this.#waiting.keys());
    const tasks = this.#waiting.get(level)!;
    this.#waiting.delete(level);
    if (this.#waiting.size > 0) this.#context.defer(this.#runLevel);
    for (const task of tasks) task();
  };
}
