import { nextTick } from "node:process";
import { setImmediate, setTimeout } from "node:timers";
import type { Loop } from "@netrole/core/internal";
import {
  check,
  CLOEXEC,
  descriptorCalls,
  type Epoll,
  EpollEvent,
  NONBLOCK,
} from "@netrole/sys/internal";
import { DOORBELL, EPOLL, Ledger } from "./ledger.ts";

/** Milliseconds of turns before Deno's own loop gets one. */
const SLICE = 1;
/** The bounds of how many events a turn takes. */
const MIN_QUOTA = 4, MAX_QUOTA = 1024;
/** The most milliseconds without lingering, after it was tried in vain. */
const MAX_BACKOFF = 20;
/** Milliseconds between looks, where a wait cannot be kept from holding the process open. */
const UNREF_POLL = 10;

const RESOLVED = Promise.resolve();

interface OpRefs {
  refOpPromise(promise: Promise<unknown>): void;
  unrefOpPromise(promise: Promise<unknown>): void;
}

/** Deno has no public way to unref a nonblocking FFI call, so this one is used if it is there. */
function findOpRefs(): OpRefs | undefined {
  const internals = Reflect.get(Deno, Reflect.get(Deno, "internal"));
  return internals?.core?.unrefOpPromise && internals.core.refOpPromise && internals.core;
}

/**
 * Shares the thread between epoll and Deno's own loop.
 *
 * While events flow, it runs turns back to back and gives way after each slice. When they stop, it
 * parks: another thread waits on the epoll set, which costs nothing while idle but two thread
 * switches to wake. So between the events of a busy spell it lingers, blocking in epoll for up to a
 * millisecond, unless that has just proved futile or Deno's loop has been handing it work.
 */
export class Pacer {
  /** Whether a turn is under way. */
  turning = false;
  readonly #loop: Loop;
  readonly #epoll: Epoll;
  readonly #dispatch: (count: number) => void;
  readonly #libc = descriptorCalls();
  readonly #doorbell = check("eventfd", this.#libc.eventfd(0, NONBLOCK | CLOEXEC));
  readonly #opRefs = findOpRefs();
  #running = false;
  #needed = false;
  #keepAlive = false;
  #closing = false;
  #parked: Promise<unknown> | undefined;
  #rung = false;
  #events = 0;
  #quota = MAX_QUOTA;
  #sliceEnd = 0;
  #lingerAfter = 0;
  #backoff = 0;
  #foreignWork = false;
  #mayLinger = false;

  constructor(loop: Loop, epoll: Epoll, dispatch: (count: number) => void) {
    this.#loop = loop;
    this.#epoll = epoll;
    this.#dispatch = dispatch;
    // No watched descriptor has this tag, so the doorbell is never dispatched.
    epoll.add(this.#doorbell, EpollEvent.IN, -1);
    Ledger.current?.enter(epoll.fd, EPOLL);
    Ledger.current?.enter(this.#doorbell, DOORBELL);
  }

  /** Says whether anything is watched, and whether any of it keeps the process alive. */
  need(needed: boolean, keepAlive: boolean): void {
    if (needed === this.#needed && keepAlive === this.#keepAlive) return;
    this.#needed = needed;
    this.#keepAlive = keepAlive;
    if (this.#parked) {
      this.#opRefs?.refOpPromise(this.#parked);
      this.#ring();
    } else if (!this.#running) {
      this.#running = true;
      setImmediate(this.#startSlice);
    }
  }

  noteForeignWork(): void {
    this.#foreignWork = true;
  }

  /** Releases the epoll set, once no thread waits on it. */
  close(): void {
    this.#closing = true;
    if (!this.#running) this.#release();
  }

  readonly #startSlice = (): void => {
    // After giving way in a busy spell, the next event is as likely to be near as it was before.
    const busy = this.#events > 0;
    this.#parked = undefined;
    if (this.#rung) this.#libc.read(this.#doorbell, new Uint8Array(8), 8);
    this.#rung = false;
    const now = performance.now();
    this.#sliceEnd = now + SLICE;
    this.#mayLinger = !this.#foreignWork && now >= this.#lingerAfter;
    this.#foreignWork = false;
    this.#turn(busy ? this.#patience() : 0);
  };

  #turn(timeout: number): void {
    this.turning = true;
    this.#events = this.#epoll.wait(timeout, this.#quota);
    if (timeout > 0) this.#judgeLingering();
    if (this.#events < MIN_QUOTA) this.#dispatch(this.#events);
    else this.#dispatchTimed();
    this.#loop.settle();
    RESOLVED.then(this.#afterMicrotask);
  }

  /**
   * A wait in vain costs a pause, which each wait that brings events wears down. So a gap in a busy
   * spell is forgiven, while a peer on Deno's own loop, for which every wait is in vain, is not.
   */
  #judgeLingering(): void {
    if (this.#events > 0) {
      if (this.#backoff > 0) this.#backoff--;
    } else {
      this.#lingerAfter = performance.now() + this.#backoff;
      this.#backoff = MAX_BACKOFF;
    }
  }

  /**
   * Sets the quota to what handlers get through in a slice, so that a long turn keeps no timer
   * waiting. epoll gives the rest next time. Sending is not counted, as fewer turns mean less of it.
   */
  #dispatchTimed(): void {
    const began = performance.now();
    this.#dispatch(this.#events);
    const fitting = Math.ceil(this.#events * SLICE / (performance.now() - began));
    this.#quota = Math.max(Math.min(fitting, 2 * this.#quota, MAX_QUOTA), MIN_QUOTA);
  }

  // A tick that a microtask asks for runs once every promise chain has gone as far as it can.
  readonly #afterMicrotask = (): void => nextTick(this.#endTurn);

  readonly #endTurn = (): void => {
    this.turning = false;
    this.#loop.settle();
    if (this.#events === 0) return this.#park();
    if (performance.now() >= this.#sliceEnd) return void setImmediate(this.#startSlice);
    this.#turn(this.#patience());
  };

  #patience(): number {
    // Lingering holds the process open, so something else must be doing so already.
    const held = this.#keepAlive || this.#loop.scheduler.keepsAlive;
    return this.#mayLinger && !this.#foreignWork && held ? SLICE : 0;
  }

  #park(): void {
    if (!this.#needed) {
      this.#running = false;
      if (this.#closing) this.#release();
    } else if (this.#keepAlive || this.#opRefs) {
      this.#parked = this.#epoll.readable();
      if (!this.#keepAlive) this.#opRefs!.unrefOpPromise(this.#parked);
      this.#parked.then(this.#startSlice);
    } else {
      this.#running = false;
      setTimeout(this.#look, UNREF_POLL).unref();
    }
  }

  readonly #look = (): void => {
    if (this.#running || !this.#needed) return;
    this.#running = true;
    this.#startSlice();
  };

  #ring(): void {
    if (!this.#rung) this.#libc.write(this.#doorbell, BigUint64Array.of(1n), 8);
    this.#rung = true;
  }

  #release(): void {
    if (this.#epoll.fd < 0) return;
    for (const fd of [this.#doorbell, this.#epoll.fd]) Ledger.current?.strike(fd);
    this.#libc.close(this.#doorbell);
    this.#epoll.close();
  }
}
