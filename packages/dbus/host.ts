// What D-Bus needs to know of the machine. Only `readVariable` may prompt for a permission.

import { readFileSync } from "node:fs";
import process from "node:process";
import { UsageError } from "@netrole/core";
import { isGranted } from "@netrole/net/internal";
import { effectiveUid, ffiObstacle } from "@netrole/sys/internal";
import { standardError } from "./errors.ts";

/** The user that this process runs as, if it may know. */
export function ownUid(): number | undefined {
  if (!ffiObstacle()) return effectiveUid();
  return isGranted({ name: "sys", kind: "uid" }) ? process.geteuid?.() ?? undefined : undefined;
}

export function readVariable(name: string): string | undefined {
  try {
    return process.env[name];
  } catch (cause) {
    const message = `Cannot find the bus without reading ${name}. ` +
      `Run with --allow-env=${name}, or give the bus's address.`;
    throw new UsageError("unsupported", message, { cause });
  }
}

let knownId: string | undefined;

/** The answer to `Peer.GetMachineId`. */
export function machineId(): string {
  knownId ??= readId("/etc/machine-id") ?? readId("/var/lib/dbus/machine-id");
  if (knownId) return knownId;
  throw standardError(
    "FileNotFound",
    "/etc/machine-id is missing, or this process may not read it.",
  );
}

function readId(path: string): string | undefined {
  try {
    if (isGranted({ name: "read", path })) {
      return /^[0-9a-f]{32}/.exec(readFileSync(path, "utf8"))?.[0];
    }
  } catch {
    // The caller tries the other place, and then says so.
  }
}
