import { UsageError } from "@netrole/core";
import { EventWatch, type Watch, type WatchOptions } from "./watch.ts";

/** A way for other threads to wake a context. */
export interface WakeupPipe extends Watch {
  /** Post this to any number of workers, which pass it to {@linkcode wake}. */
  readonly handle: SharedArrayBuffer;
}

const IDLE = 0, WOKEN = 1, CLOSED = 2;

/**
 * Calls `handler` on the context's thread after any thread has called {@linkcode wake}. Wakes that
 * come together make one call, and none is lost.
 */
export function wakeupPipe(handler: () => unknown, options: WatchOptions = {}): WakeupPipe {
  const watch = new EventWatch("wakeupPipe", handler, options);
  // Shared memory, and not a descriptor, whose number a late caller could find given to another.
  const handle = new SharedArrayBuffer(4);
  const state = new Int32Array(handle);
  const nextTurn = (): Promise<void> => new Promise((resolve) => watch.loop.defer(resolve));
  const listen = async (): Promise<void> => {
    while (!watch.closed) {
      const waiting = Atomics.waitAsync(state, 0, IDLE);
      // A thread that never stops waking must not keep this one in its microtasks.
      await (waiting.async ? waiting.value : nextTurn());
      if (Atomics.compareExchange(state, 0, WOKEN, IDLE) === WOKEN) watch.fire();
    }
  };
  watch.start(() => {
    Atomics.store(state, 0, CLOSED);
    Atomics.notify(state, 0);
  }, options.signal);
  listen();
  return Object.assign(watch, { handle });
}

/** Wakes a pipe's context, from any thread and without waiting. It returns false once it is closed. */
export function wake(handle: SharedArrayBuffer): boolean {
  if (!(handle instanceof SharedArrayBuffer) || handle.byteLength !== 4) {
    throw new UsageError("invalid_argument", 'wake: expected the "handle" of a wake-up pipe.');
  }
  const state = new Int32Array(handle);
  const before = Atomics.compareExchange(state, 0, IDLE, WOKEN);
  if (before === IDLE) Atomics.notify(state, 0);
  return before !== CLOSED;
}
