import type { Context } from "@netrole/core";
import { isThenable } from "@netrole/core/internal";

/** Calls a handler whose result is not needed. If it throws or rejects, that is reported. */
export function notify(
  context: Context,
  name: string,
  call: () => unknown,
  failed?: () => void,
): void {
  const report = (error: unknown): void => {
    context.report(error, `the ssh ${name} handler`);
    failed?.();
  };
  try {
    const result = call();
    if (isThenable(result)) result.then(undefined, report);
  } catch (error) {
    report(error);
  }
}
