/** Remembers what `make` gave for recent keys. A peer that sends ever new ones cannot grow it. */
export class BoundedCache<Value> {
  readonly #entries = new Map<string, Value>();
  readonly #capacity: number;
  readonly #make: (key: string) => Value;

  constructor(capacity: number, make: (key: string) => Value) {
    this.#capacity = capacity;
    this.#make = make;
  }

  get(key: string): Value {
    return this.#entries.get(key) ?? this.#add(key);
  }

  #add(key: string): Value {
    const value = this.#make(key);
    if (key.length > 255) return value;
    // Starting afresh keeps a hit down to one look-up, and what is in use is soon back.
    if (this.#entries.size === this.#capacity) this.#entries.clear();
    this.#entries.set(key, value);
    return value;
  }
}
