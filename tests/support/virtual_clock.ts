import { createContext } from "@netrole/net";

/**
 * A context with real sockets, threads and processes, whose timers are those of `network`. It is
 * for code that the in-memory driver cannot run. `log` gets its lines.
 */
export function realContextOn(network, log = []) {
  const context = createContext({ log: (_level, line) => log.push(line) });
  return Object.assign(context, { scheduler: network.context.scheduler });
}
