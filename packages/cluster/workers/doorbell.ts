const ASLEEP = 0, RUNG = 1;

/** Wakes one thread from any other. To ring one that has been rung makes no system call. */
export class Doorbell {
  readonly #state: Int32Array;

  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(4);
  }

  constructor(memory: SharedArrayBuffer) {
    this.#state = new Int32Array(memory);
  }

  ring(): void {
    if (Atomics.exchange(this.#state, 0, RUNG) === ASLEEP) Atomics.notify(this.#state, 0);
  }

  /** Wakes it even if it was rung, by a thread that may have died half-way through that. */
  insist(): void {
    Atomics.store(this.#state, 0, RUNG);
    Atomics.notify(this.#state, 0);
  }

  /** Forgets the rings so far. Look for work after this, and then wait. */
  reset(): void {
    Atomics.store(this.#state, 0, ASLEEP);
  }

  /** Resolves at the next ring. There is nothing to wait for if one has come since `reset`. */
  wait(): Promise<unknown> | undefined {
    const { async, value } = Atomics.waitAsync(this.#state, 0, ASLEEP);
    return async ? value : undefined;
  }
}
