import { constants } from "node:os";
import process from "node:process";
import { isMainThread } from "node:worker_threads";
import { UsageError } from "@netrole/core";

/** The number of the signal called `name`. */
export function signalNumber(name: string): number {
  if (Object.hasOwn(constants.signals, name)) return constants.signals[name as NodeJS.Signals];
  const message = `This system has no signal ${JSON.stringify(name)}. Names look like "SIGHUP".`;
  throw new UsageError("invalid_argument", message);
}

/** The `signals` capability. The runtime owns the process's handlers, so every driver asks it. */
export function watchSignal(name: string, listener: () => void): () => void {
  signalNumber(name);
  if (name === "SIGKILL" || name === "SIGSTOP") {
    throw new UsageError("invalid_argument", `No process can catch ${name}.`);
  }
  if (typeof Deno !== "undefined") {
    Deno.addSignalListener(name as Deno.Signal, listener);
    return () => Deno.removeSignalListener(name as Deno.Signal, listener);
  }
  if (!isMainThread) throw new UsageError("unsupported", "Only the main thread gets signals.");
  process.on(name, listener);
  return () => void process.off(name, listener);
}
