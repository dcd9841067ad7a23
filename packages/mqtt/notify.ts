import type { Context } from "@netrole/core";
import { isThenable } from "@netrole/core/internal";

/** Calls the user's hook called `name`, and reports it if it throws or rejects. */
export function notify(context: Context, name: string, call: () => unknown): void {
  const report = (error: unknown): void => context.report(error, `the MQTT ${name} hook`);
  try {
    const result = call();
    if (isThenable(result)) result.then(undefined, report);
  } catch (error) {
    report(error);
  }
}
