/** Up to this many entries, what deletions leave behind is too little to matter. */
const SMALL = 64;

/**
 * A map whose cost stays flat when one key comes and goes, as a topic, a client or a route does.
 *
 * V8 leaves a deleted entry in its hash chain until the table is rebuilt, which takes about as many
 * insertions as there are entries. So in a `Map` of 100,000, deleting and setting one key grows to
 * cost a thousand times what it did. Here the key keeps its entry, and so its place in the order,
 * until a fifth of the entries are vacant. Its value is let go at once.
 */
export class SteadyMap<Key, Value extends NonNullable<unknown>> {
  readonly #entries = new Map<Key, Value | undefined>();
  #vacant = 0;

  /** How many keys have a value. */
  get size(): number {
    return this.#entries.size - this.#vacant;
  }

  /** The value of `key`. */
  get(key: Key): Value | undefined {
    return this.#entries.get(key);
  }

  /** Whether `key` has a value. */
  has(key: Key): boolean {
    return this.#entries.get(key) !== undefined;
  }

  /** Gives `key` a value. */
  set(key: Key, value: Value): this {
    const entries = this.#entries;
    if (this.#vacant > 0 && entries.get(key) === undefined && entries.has(key)) this.#vacant--;
    entries.set(key, value);
    return this;
  }

  /** Takes the value from `key`, and returns whether it had one. */
  delete(key: Key): boolean {
    const entries = this.#entries;
    if (this.#vacant === 0 && entries.size <= SMALL) return entries.delete(key);
    if (entries.get(key) === undefined) return false;
    entries.set(key, undefined);
    if (5 * ++this.#vacant < entries.size) return true;
    entries.forEach((value, key) => value === undefined && entries.delete(key));
    this.#vacant = 0;
    return true;
  }

  /** Removes everything. */
  clear(): void {
    this.#entries.clear();
    this.#vacant = 0;
  }

  /** The keys that have a value. */
  *keys(): Generator<Key, undefined> {
    for (const [key, value] of this.#entries) if (value !== undefined) yield key;
  }

  /** The values. */
  *values(): Generator<Value, undefined> {
    for (const value of this.#entries.values()) if (value !== undefined) yield value;
  }

  /** Each key with its value. */
  *[Symbol.iterator](): Generator<[Key, Value], undefined> {
    for (const [key, value] of this.#entries) if (value !== undefined) yield [key, value];
  }
}
