import type { Context } from "@netrole/core";
import { callGuarded } from "@netrole/core/internal";

/** Calls the user's hook called `name`, and reports it if it throws or rejects. */
export function notify(context: Context, name: string, call: () => unknown): void {
  callGuarded(call, (error) => context.report(error, `the MQTT ${name} hook`));
}
