import { resolve } from "node:path";
import { type Address, formatAddress } from "@netrole/core";

/**
 * Throws unless Deno's own permissions allow `address`. FFI goes round the sandbox, so the Linux
 * driver has to ask; and `node:net` throws its refusal to listen where nobody can catch it.
 *
 * `name` is the host name that led to the address. Returns whether it is only the name that is
 * allowed.
 */
export function demandPermission(address: Address, name?: string): boolean {
  if (typeof Deno === "undefined") return false;
  if (address.transport === "unix") {
    // An abstract socket has no file, so only the whole of each permission covers it.
    const path = address.path.startsWith("@") ? undefined : address.path;
    demand({ name: "read", path }, address.path);
    demand({ name: "write", path }, address.path);
    // From 2.9 on, Deno counts a Unix socket as network access too.
    if (!Deno.version.deno.startsWith("2.8.")) {
      demand({ name: "net", host: path && `unix:${resolve(path)}` }, `unix:${address.path}`);
    }
    return false;
  }
  // Deno keeps its answer about each host for good, and a server may meet any number of peers.
  const whole = Deno.permissions.querySync({ name: "net" });
  if (whole.state === "granted" && !whole.partial) return false;
  const host = formatAddress({ ...address, hostname: address.hostname.split("%")[0] });
  const { state } = Deno.permissions.querySync({ name: "net", host });
  if (state === "granted") return false;
  // A name that is allowed does not open an address that is denied.
  const asked = name && state === "prompt" ? `${name}:${address.port}` : host;
  demand({ name: "net", host: asked }, asked);
  return asked !== host;
}

/** Whether `descriptor` is granted already, as all is outside Deno. It never prompts. */
export function isGranted(descriptor: Deno.PermissionDescriptor): boolean {
  return typeof Deno === "undefined" || Deno.permissions.querySync(descriptor).state === "granted";
}

/** Throws unless Deno grants `descriptor`. `what` is for the message. */
export function demand(descriptor: Deno.PermissionDescriptor, what: string): void {
  if (Deno.permissions.requestSync(descriptor).state === "granted") return;
  const { name } = descriptor;
  throw new Deno.errors.NotCapable(
    `Requires ${name} access to "${what}", run again with the --allow-${name} flag`,
  );
}

/** Throws unless a connection may be made from `hostname`. Deno takes that for a bind to port 0. */
export function demandLocalPermission(hostname: string | undefined): void {
  if (hostname !== undefined) demandPermission({ transport: "tcp", hostname, port: 0 });
}
