import type { CloseReason, Fault } from "@netrole/core";
import { messageOf } from "@netrole/core/internal";

const FAILURES: Record<string, readonly [code: string, fault: Fault, message: string]> = {
  ECONNRESET: ["reset", "peer", "The peer reset the connection."],
  ECONNABORTED: ["reset", "peer", "The peer reset the connection."],
  EPIPE: ["reset", "peer", "The peer reset the connection."],
  ENOTCONN: ["reset", "peer", "The peer reset the connection."],
  ECONNREFUSED: ["refused", "peer", "Nothing listens there."],
  ENOENT: ["not_found", "local", "There is no such socket or folder."],
  ETIMEDOUT: ["timeout", "network", "The peer stopped answering."],
  ENETUNREACH: ["unreachable", "network", "There is no route to that network."],
  EHOSTUNREACH: ["unreachable", "network", "There is no route to that host."],
  EADDRINUSE: ["address_in_use", "local", "It is in use. Stop what holds it, or pick another."],
  EADDRNOTAVAIL: ["address_unavailable", "local", "This machine has no such address to use."],
  EAFNOSUPPORT: ["address_unavailable", "local", "This machine lacks that address family."],
  EACCES: ["permission_denied", "local", "The system does not allow it for this user."],
  EPERM: ["permission_denied", "local", "The system does not allow it for this user."],
  ENOSPC: ["io_error", "local", "There is no space left on the device."],
  EMFILE: ["too_many_files", "local", "The process is out of descriptors. Raise `ulimit -n`."],
  ENFILE: ["too_many_files", "local", "The system is out of descriptors. Raise fs.file-max."],
};

/** The reason that stands for an error of the system or the runtime, the same on every driver. */
export function systemFailure(cause: unknown): CloseReason {
  const { code: name = "", name: kind } = (cause ?? {}) as { code?: string; name?: string };
  if (kind === "NotCapable") {
    return { code: "permission_denied", fault: "local", message: messageOf(cause), cause };
  }
  const [code, fault, message] = FAILURES[name] ?? ["io_error", "network", messageOf(cause)];
  return { code, fault, message, cause };
}
