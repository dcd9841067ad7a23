/** Keeps a worker's thread, and the code that it has loaded, through what would end it. */

import process from "node:process";
import { messageOf } from "@netrole/core/internal";

/** What has an `exit`: `process`, and `Deno` where there is one. */
const EXITS = [process, Reflect.get(globalThis, "Deno")].filter(Boolean)
  .map((owner) => ({ owner, exit: owner.exit }));

/** From now on an uncaught error or rejection, or an exit, calls `fall` with the cause. */
export function interceptDeaths(fall: (cause: string) => void): void {
  process.on("uncaughtException", (error) => {
    // With a listener of the module's own, the thread would not have died.
    if (process.listenerCount("uncaughtException") === 1) fall(messageOf(error));
  });
  for (const { owner } of EXITS) {
    Reflect.set(owner, "exit", (code = 0): never => {
      const cause = `It exited with code ${code}.`;
      fall(cause);
      throw new Error(cause);
    });
  }
}

/** Ends only this thread, whatever timers the module has left. */
export function endThread(): void {
  for (const { owner, exit } of EXITS) Reflect.set(owner, "exit", exit);
  process.exit(0);
}
