import type { Loop } from "@netrole/core/internal";
import { Epoll } from "@netrole/sys/internal";
import { Ledger } from "./ledger.ts";
import { Pacer } from "./pacer.ts";

/** Hears that a descriptor is ready. One function can serve any number of them. */
export type Handler = (fd: number, events: number) => void;

// Each descriptor's state is one number: what is asked for, two flags, and a serial.
const EVENTS = 0xff, REGISTERED = 0x100, REF = 0x200, SERIAL_SHIFT = 10, SERIALS = 0xfffff;

/** The descriptors of one context, and who hears of each. */
export class Poller {
  /** Called once all of a turn's events have been told. */
  afterDispatch: (() => void) | undefined;
  readonly #epoll = new Epoll();
  readonly #pacer: Pacer;
  readonly #handlers: (Handler | undefined)[] = [];
  #states = new Int32Array(1024);
  #serial = 0;
  #watched = 0;
  #refs = 0;

  constructor(loop: Loop) {
    try {
      this.#pacer = new Pacer(loop, this.#epoll, (count) => this.#dispatch(count));
    } catch (error) {
      this.#epoll.close();
      throw error;
    }
  }

  /** Whether a turn is under way, whose end will settle the loop. */
  get turning(): boolean {
    return this.#pacer.turning;
  }

  /** Notes that work came from outside the turns. */
  noteForeignWork(): void {
    this.#pacer.noteForeignWork();
  }

  /** Starts to watch `fd`, level-triggered. It keeps the process alive. */
  watch(fd: number, events: number, handler: Handler): void {
    const serial = this.#serial = (this.#serial % SERIALS) + 1;
    this.#epoll.add(fd, events, serial);
    Ledger.current?.enter(fd);
    if (fd >= this.#states.length) {
      const grown = new Int32Array(2 * fd);
      grown.set(this.#states);
      this.#states = grown;
    }
    while (this.#handlers.length < fd) this.#handlers.push(undefined);
    this.#handlers[fd] = handler;
    this.#states[fd] = (serial << SERIAL_SHIFT) | REGISTERED | events;
    this.#watched++;
    this.setRef(fd, true);
  }

  /** Has `handler` hear of a watched `fd` from now on, and returns the one that did. */
  intercept(fd: number, handler: Handler): Handler {
    const previous = this.#handlers[fd]!;
    this.#handlers[fd] = handler;
    return previous;
  }

  /** Whether any of `events` is asked for on `fd`. */
  wants(fd: number, events: number): boolean {
    return (this.#states[fd] & events) !== 0;
  }

  /** Starts or stops asking for `events` on `fd`. */
  want(fd: number, events: number, wanted: boolean): void {
    const before = this.#states[fd];
    const after = wanted ? before | events | REGISTERED : before & ~events;
    if (after === before) return;
    this.#states[fd] = after;
    if (before & REGISTERED) this.#epoll.modify(fd, after & EVENTS, after >> SERIAL_SHIFT);
    else if (wanted) this.#epoll.add(fd, after & EVENTS, after >> SERIAL_SHIFT);
  }

  /** Silences `fd` until an event is next wanted. epoll reports a hang-up whether asked or not. */
  mute(fd: number): void {
    if (this.#states[fd] & REGISTERED) this.#epoll.delete(fd);
    this.#states[fd] &= ~REGISTERED;
  }

  setRef(fd: number, ref: boolean): void {
    if (ref !== ((this.#states[fd] & REF) !== 0)) {
      this.#states[fd] ^= REF;
      this.#refs += ref ? 1 : -1;
    }
    this.#pacer.need(this.#watched > 0, this.#refs > 0);
  }

  /** Stops watching `fd`. Closing it is not enough, as a child process may hold a copy. */
  unwatch(fd: number): void {
    if (!this.#handlers[fd]) return;
    Ledger.current?.strike(fd);
    this.mute(fd);
    this.#watched--;
    this.setRef(fd, false);
    this.#states[fd] = 0;
    this.#handlers[fd] = undefined;
  }

  close(): void {
    this.#pacer.close();
  }

  #dispatch(count: number): void {
    const epoll = this.#epoll;
    for (let i = 0; i < count; i++) {
      const fd = epoll.fdAt(i);
      // An earlier handler in this batch may have closed the descriptor, and its number be reused.
      if (this.#states[fd] >> SERIAL_SHIFT !== epoll.tagAt(i)) continue;
      this.#handlers[fd]!(fd, epoll.eventsAt(i));
    }
    this.afterDispatch?.();
  }
}
