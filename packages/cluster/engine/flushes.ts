import { BackplaneError } from "../backplane.ts";

/** One call of `flush`. */
export interface Flush extends PromiseWithResolvers<void> {
  /** The last batch that it waits for. */
  readonly sequence: number;
}

/** The calls of a link's `flush` that wait for the engine. */
export class Flushes {
  readonly #waiting = new Set<Flush>();

  get size(): number {
    return this.#waiting.size;
  }

  add(sequence: number): Promise<void> {
    const flush = { ...Promise.withResolvers<void>(), sequence };
    this.#waiting.add(flush);
    return flush.promise;
  }

  /** Those that wait for no batch after `sequence`. */
  due(sequence: number): Flush[] {
    return this.size === 0 ? [] : [...this.#waiting].filter((it) => it.sequence <= sequence);
  }

  finish(flushes: readonly Flush[]): void {
    for (const flush of flushes) if (this.#waiting.delete(flush)) flush.resolve();
  }

  fail(message: string): void {
    for (const { reject } of this.#waiting) reject(new BackplaneError("unavailable", message));
    this.#waiting.clear();
  }
}
