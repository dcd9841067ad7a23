import { SteadyMap } from "./steady_map.ts";

interface Link<Key, Value> {
  readonly key: Key;
  value: Value;
  older: Link<Key, Value> | undefined;
  newer: Link<Key, Value> | undefined;
}

/** A cache's entries in the order in which they were last set. Its owner says when one must go. */
export class RecencyMap<Key, Value> {
  readonly #links = new SteadyMap<Key, Link<Key, Value>>();
  #oldest: Link<Key, Value> | undefined;
  #newest: Link<Key, Value> | undefined;

  /** How many entries there are. */
  get size(): number {
    return this.#links.size;
  }

  /** The value of `key`. Looking does not make it newer. */
  get(key: Key): Value | undefined {
    return this.#links.get(key)?.value;
  }

  /** Gives `key` a value, and makes it the newest. */
  set(key: Key, value: Value): void {
    let link = this.#links.get(key);
    if (link) this.#unlink(link);
    else this.#links.set(key, link = { key, value, older: undefined, newer: undefined });
    link.value = value;
    link.older = this.#newest;
    link.newer = undefined;
    if (this.#newest) this.#newest.newer = link;
    else this.#oldest = link;
    this.#newest = link;
  }

  /** Removes `key`, and returns the value that it had. */
  take(key: Key): Value | undefined {
    const link = this.#links.get(key);
    if (!link) return undefined;
    this.#links.delete(key);
    this.#unlink(link);
    return link.value;
  }

  /** Removes the oldest entry, and returns its value. */
  takeOldest(): Value | undefined {
    return this.#oldest && this.take(this.#oldest.key);
  }

  /** Removes everything. */
  clear(): void {
    this.#links.clear();
    this.#oldest = this.#newest = undefined;
  }

  #unlink({ older, newer }: Link<Key, Value>): void {
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
  }
}
