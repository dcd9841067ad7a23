import { SteadyMap, Tally } from "@netrole/core/internal";

/** The channels that a member wants, and how the engine's idea of them lags behind. */
export class Interests {
  /** Several topics and filters may come to one channel, so each is counted. */
  readonly #counts = new Tally();
  /** Whether each channel that the engine has wrong is to be added or removed. */
  readonly #changes = new SteadyMap<string, boolean>();

  /** Whether the engine has been told of everything. */
  get settled(): boolean {
    return this.#changes.size === 0;
  }

  count(channel: string, change: 1 | -1): void {
    const turned = this.#counts.count(channel, change);
    if (turned && !this.#changes.delete(channel)) this.#changes.set(channel, change === 1);
  }

  /** The engine has forgotten them all. */
  reset(): void {
    this.#changes.clear();
    for (const channel of this.#counts.names()) this.#changes.set(channel, true);
  }

  /** Takes out the oldest changes, at most `limit` of them. */
  take(limit: number): [added: string[], removed: string[]] {
    const added: string[] = [], removed: string[] = [];
    for (const [channel, wanted] of this.#changes) {
      if (limit-- === 0) break;
      (wanted ? added : removed).push(channel);
      this.#changes.delete(channel);
    }
    return [added, removed];
  }
}
