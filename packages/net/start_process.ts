import { ConnectionError, type Role, UsageError } from "@netrole/core";
import {
  type Adopt,
  capability,
  Connection,
  type Loop,
  type Process,
  type ProcessOptions,
  type TerminalOptions,
  type TerminalProcess,
} from "@netrole/core/internal";
import { systemFailure } from "./system_failure.ts";

/** Keeps what a pipe brings, its end included, for the role that the caller gives it. */
const WAITING: Role = { name: "process", open: (wsi) => wsi.pause(), data: () => 0, drain() {} };

/** Environment variables by name. */
export type Environment = Readonly<Record<string, string>>;

/** Refuses what an environment cannot hold. `caller` is the function that the user called. */
export function checkEnvironment(caller: string, env: Environment): Environment {
  for (const [name, value] of Object.entries(env)) {
    if (/^[^=\0]+$/.test(name) && typeof value === "string" && !value.includes("\0")) continue;
    const message = `${caller}: "env" needs a name with no "=" and a string with no NUL, ` +
      `and ${JSON.stringify(name)} is not that.`;
    throw new UsageError("invalid_option", message);
  }
  return env;
}

/** Starts a child, whose pipes wait for `become`. It rejects with a `ConnectionError`. */
export async function startProcess(loop: Loop, options: ProcessOptions): Promise<Process> {
  return await start(loop, capability(loop.io, "processes"), options);
}

/** {@linkcode startProcess} on a new pseudo-terminal. */
export async function startOnTerminal(
  loop: Loop,
  options: TerminalOptions,
): Promise<TerminalProcess> {
  return await start(loop, capability(loop.io, "terminals"), options);
}

async function start<Options extends ProcessOptions, Child>(
  loop: Loop,
  spawn: (options: Options, adopt: Adopt) => Promise<Child>,
  options: Options,
): Promise<Child> {
  try {
    return await spawn(options, (transport, handle) => {
      return new Connection(loop.clientSite, transport, handle, WAITING, undefined);
    });
  } catch (cause) {
    const reason = systemFailure(cause);
    const why = reason.code === "not_found"
      ? "There is no such program, interpreter or working folder."
      : reason.message;
    const message = `Cannot run ${options.command}. ${why}`;
    throw new ConnectionError({ ...reason, fault: "local", message });
  }
}
