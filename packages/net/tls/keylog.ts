import { appendFileSync } from "node:fs";
import { env } from "node:process";
import { type Loop, messageOf } from "@netrole/core/internal";

const VARIABLE = "SSLKEYLOGFILE";
const warned = new WeakSet<Loop>();

/**
 * What appends lines to the file that `SSLKEYLOGFILE` names (RFC 9850), if it is set. It never
 * prompts for a permission. The variable is not the program's own choice, so where it cannot be
 * honoured there is a warning rather than an error. `possible` says whether the engine can.
 */
export function keylogFile(loop: Loop, possible: boolean): ((line: string) => void) | undefined {
  const path = granted({ name: "env", variable: VARIABLE }) ? env[VARIABLE] : undefined;
  if (!path) return undefined;
  const obstacle = !possible
    ? "this runtime's node:tls does not give out its secrets"
    : !granted({ name: "write", path }) && "it needs --allow-write";
  if (!warned.has(loop)) {
    warned.add(loop);
    loop.log.warn(
      obstacle
        ? `${VARIABLE} is ignored: ${obstacle}.`
        : `${VARIABLE} is set: whoever reads ${path} can decrypt this process's TLS.`,
    );
  }
  if (obstacle) return undefined;
  let broken = false;
  return (line) => {
    try {
      if (!broken) appendFileSync(path, `${line}\n`, { mode: 0o600 });
    } catch (error) {
      broken = true;
      loop.log.warn(`${VARIABLE} cannot be written: ${messageOf(error)}`);
    }
  };
}

function granted(descriptor: Deno.PermissionDescriptor): boolean {
  return typeof Deno === "undefined" || Deno.permissions.querySync(descriptor).state === "granted";
}
