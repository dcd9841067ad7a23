import { type Scheduler, Sul } from "@netrole/core";
import type { Thread } from "./thread.ts";

/** Checks are counted, and not time, so that a pause of the whole process condemns nobody. */
const CHECKS = 4;

/** Ends `thread` if it gives no answer for `timeout` milliseconds. */
export function watch(thread: Thread, scheduler: Scheduler, timeout: number): void {
  const interval = timeout * 1000 / CHECKS;
  let missed = 0;
  const timer = new Sul(scheduler, () => {
    if (missed === CHECKS) {
      return thread.terminate(`It gave no answer for "stallTimeout" (${timeout} ms).`);
    }
    if (missed++ === 0) thread.calls.call("ping").then(() => missed = 0, () => {});
    timer.schedule(interval);
  }, { ref: false });
  timer.schedule(interval);
  thread.ended.then(() => timer.cancel());
}
