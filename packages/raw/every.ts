import { Sul, UsageError } from "@netrole/core";
import { EventWatch, type Watch, type WatchOptions } from "./watch.ts";

/**
 * Calls `handler` every `interval` milliseconds. It keeps to its first beat, so it does not drift,
 * and beats that were missed are not made up for.
 */
export function every(interval: number, handler: () => unknown, options: WatchOptions = {}): Watch {
  if (!Number.isFinite(interval) || interval < 1) {
    throw new UsageError("invalid_argument", `every: ${interval} is not 1 millisecond or more.`);
  }
  const watch = new EventWatch("every", handler, options);
  const { scheduler } = watch.loop;
  const period = interval * 1000;
  let due = scheduler.now() + period;
  const beat = new Sul(scheduler, () => {
    due += period * (Math.floor((scheduler.now() - due) / period) + 1);
    beat.scheduleAt(due);
    watch.fire();
  }, { ref: false });
  beat.scheduleAt(due);
  return watch.start(() => beat.cancel(), options.signal);
}
