import type { Context } from "@netrole/core";
import { callGuarded } from "@netrole/core/internal";

/** Calls a handler whose result is not needed. If it throws or rejects, that is reported. */
export function notify(
  context: Context,
  name: string,
  call: () => unknown,
  failed?: () => void,
): void {
  callGuarded(call, (error) => {
    context.report(error, `the ssh ${name} handler`);
    failed?.();
  });
}
