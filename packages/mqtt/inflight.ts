/** What was sent and is not yet acknowledged, by packet identifier and in the order of sending. */
export class Inflight<Item> {
  readonly items = new Map<number, Item>();
  readonly #first: number;
  readonly #last: number;
  #next: number;
  /** What an earlier connection sent, and this one has yet to send again. */
  #stale: Set<number> | undefined;

  /** Identifiers run from `first` to `last`, starting at `next`. */
  constructor(first: number, last: number, next: number = first) {
    this.#first = first;
    this.#last = last;
    this.#next = next;
  }

  /** Whether something new may be sent, to a peer that takes `window` at a time. */
  hasRoom(window: number): boolean {
    return this.items.size < window && this.#stale === undefined;
  }

  /** Gives `item` a free identifier. There must be one. */
  add(item: Item): number {
    for (;;) {
      const id = this.#next;
      this.#next = id === this.#last ? this.#first : id + 1;
      if (this.items.has(id)) continue;
      this.items.set(id, item);
      return id;
    }
  }

  delete(id: number): void {
    this.items.delete(id);
    this.#freshen(id);
  }

  /** Marks everything as due to be sent again, for a new connection (MQTT 5 §4.4). */
  restart(): void {
    this.#stale = this.items.size > 0 ? new Set(this.items.keys()) : undefined;
  }

  /** The next identifier to send again, or 0 if there is none or `window` is full. */
  nextStale(window: number): number {
    if (!this.#stale || this.items.size - this.#stale.size >= window) return 0;
    const [id] = this.#stale;
    this.#freshen(id);
    return id;
  }

  #freshen(id: number): void {
    if (this.#stale?.delete(id) && this.#stale.size === 0) this.#stale = undefined;
  }
}
