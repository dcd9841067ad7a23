import { SteadyMap } from "./steady_map.ts";

/** A count for each name. One that falls to zero is forgotten. */
export class Tally {
  readonly #counts = new SteadyMap<string, number>();

  /** The count of `name`. */
  get(name: string): number {
    return this.#counts.get(name) ?? 0;
  }

  /** Counts one more or one fewer, and returns whether that was the first or the last. */
  count(name: string, change: 1 | -1): boolean {
    const count = this.get(name) + change;
    if (count > 0) this.#counts.set(name, count);
    else this.#counts.delete(name);
    return count === (change === 1 ? 1 : 0);
  }

  /** The names whose count is above zero. */
  names(): Iterable<string> {
    return this.#counts.keys();
  }
}
