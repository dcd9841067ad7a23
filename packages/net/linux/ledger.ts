/**
 * The runtime closes a dead worker's own sockets, but knows nothing of the Linux driver's. So a
 * worker lists those in shared memory, for the main thread to close.
 *
 * A descriptor is entered after it is opened and struck out before it is closed. So whenever the
 * worker stops, each number on the list is still its own, and never one that was reused.
 */

import { descriptorCalls, isListening, socketCalls } from "@netrole/sys/internal";

/** One byte each. The pages above the highest descriptor are never touched, and cost nothing. */
const MAX_DESCRIPTORS = 1 << 24;
const FREE = 0, HELD = 1, PINNED = 2;
/** The kinds of what a wait on another thread uses, which has to be woken before they are closed. */
export const EPOLL = 3, DOORBELL = 4;
const SHUT_RDWR = 2;

/** The memory of a ledger, which can be sent to another thread. */
export interface LedgerMemory {
  /** A byte for what each descriptor is. It is no view, as Deno walks those when it sends them. */
  readonly kinds: SharedArrayBuffer;
  /** One more than the highest descriptor that was ever entered. */
  readonly end: Int32Array;
  /** How many descriptors each of the process's workers holds, or 0 where none serves. */
  readonly loads: Int32Array;
  /** This worker's place in `loads`. */
  readonly index: number;
}

/** The descriptors of one worker. */
export class Ledger {
  /** That of this thread, if it is a worker. */
  static current: Ledger | undefined;
  /** What it shares with the thread that started the worker. */
  readonly memory: LedgerMemory;
  readonly #kinds: Uint8Array;
  #load = 0;

  /** Memory for an empty ledger, whose load is `loads[index]`. */
  static allocate(loads: Int32Array, index: number): LedgerMemory {
    const kinds = new SharedArrayBuffer(MAX_DESCRIPTORS);
    return { kinds, end: new Int32Array(new SharedArrayBuffer(4)), loads, index };
  }

  /** The ledger in `memory`, on whichever thread. */
  constructor(memory: LedgerMemory) {
    this.memory = memory;
    this.#kinds = new Uint8Array(memory.kinds);
  }

  /** Whether this worker holds so much more than another that a new peer should go there. */
  get crowded(): boolean {
    const fair = this.#load - (this.#load >> 4);
    return this.memory.loads.some((load) => load > 0 && load < fair);
  }

  /** In the worker, once `fd` is open. */
  enter(fd: number, kind: number = HELD): void {
    const kinds = this.#kinds, { end } = this.memory;
    if (fd >= MAX_DESCRIPTORS) return;
    if (fd >= end[0]) Atomics.store(end, 0, fd + 1);
    if (Atomics.exchange(kinds, fd, kind) === FREE && kind === HELD) this.#count(1);
  }

  /** In the worker, before `fd` is closed. */
  strike(fd: number): void {
    const kinds = this.#kinds;
    if (fd >= MAX_DESCRIPTORS) return;
    for (let kind; (kind = Atomics.load(kinds, fd)) !== FREE;) {
      // A pin lasts for two system calls that do not block.
      if (kind === PINNED || Atomics.compareExchange(kinds, fd, kind, FREE) !== kind) continue;
      if (kind === HELD) this.#count(-1);
    }
  }

  /** Ends the connections of a worker that may still be running. Their numbers stay its own. */
  sever(): void {
    const kinds = this.#kinds, { end } = this.memory;
    for (let fd = Atomics.load(end, 0); fd-- > 0;) {
      if (Atomics.compareExchange(kinds, fd, HELD, PINNED) !== HELD) continue;
      // To shut a listening socket down would stop it for everyone who holds it.
      if (!isListening(fd)) socketCalls().shutdown(fd, SHUT_RDWR);
      Atomics.store(kinds, fd, HELD);
    }
  }

  /** Closes the sockets of a worker that has stopped, and wakes the wait that it left behind. */
  closeSockets(): void {
    this.#each(HELD, (fd) => this.#close(fd));
    this.#each(DOORBELL, (fd) => descriptorCalls().write(fd, BigUint64Array.of(1n), 8));
  }

  /** Closes the rest, once that wait has had time to end. */
  closeRest(): void {
    for (const kind of [DOORBELL, EPOLL]) this.#each(kind, (fd) => this.#close(fd));
  }

  #count(change: number): void {
    this.memory.loads[this.memory.index] = this.#load += change;
  }

  #close(fd: number): void {
    Atomics.store(this.#kinds, fd, FREE);
    descriptorCalls().close(fd);
  }

  #each(kind: number, visit: (fd: number) => void): void {
    const kinds = this.#kinds, { end } = this.memory;
    for (let fd = Atomics.load(end, 0); fd-- > 0;) if (Atomics.load(kinds, fd) === kind) visit(fd);
  }
}
