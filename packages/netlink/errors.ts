import { NetroleError } from "@netrole/core";

/** What went wrong with a netlink request. */
export type NetlinkErrorCode =
  | "exists"
  | "not_found"
  | "permission_denied"
  | "invalid"
  | "unreachable"
  | "unsupported"
  | "kernel_error"
  | "interrupted"
  | "overflow"
  | "protocol_error";

/** The kernel refused a request, or its answer could not be used. */
export class NetlinkError extends NetroleError<NetlinkErrorCode> {
  /** The kernel's error number, or 0 if the error is not the kernel's. */
  readonly errno: number;
  /** The kernel's own explanation, from its extended acknowledgement, if it gave one. */
  readonly detail: string | undefined;

  /** Makes an error whose `message` names the cause. */
  constructor(code: NetlinkErrorCode, message: string, errno = 0, detail?: string) {
    super(code, message);
    this.errno = errno;
    this.detail = detail;
  }
}

const REFUSALS: Record<number, readonly [name: string, code: NetlinkErrorCode, words: string]> = {
  1: ["EPERM", "permission_denied", "It needs CAP_NET_ADMIN in this network namespace"],
  2: ["ENOENT", "not_found", "There is no such entry"],
  3: ["ESRCH", "not_found", "There is no such route"],
  13: ["EACCES", "permission_denied", "The system does not allow it"],
  17: ["EEXIST", "exists", "It is already there"],
  19: ["ENODEV", "not_found", "There is no such interface"],
  22: ["EINVAL", "invalid", "The kernel finds it invalid"],
  34: ["ERANGE", "invalid", "A value is out of range"],
  95: ["EOPNOTSUPP", "unsupported", "The kernel does not support it"],
  97: ["EAFNOSUPPORT", "unsupported", "The kernel lacks that address family"],
  99: ["EADDRNOTAVAIL", "not_found", "The interface has no such address"],
  100: ["ENETDOWN", "unreachable", "The interface is down"],
  101: ["ENETUNREACH", "unreachable", "There is no route to the gateway"],
  113: ["EHOSTUNREACH", "unreachable", "There is no route to the gateway"],
};

/** The error for the kernel's refusal to do `what`. */
export function refusal(what: string, errno: number, detail: string | undefined): NetlinkError {
  const [name, code, words] = REFUSALS[errno] ?? [`errno ${errno}`, "kernel_error", "It failed"];
  const message = `Cannot ${what}. ${detail?.replace(/\.$/, "") || words} (${name}).`;
  return new NetlinkError(code, message, errno, detail);
}

/** The error for bytes that no kernel would send. */
export function malformed(what: string): NetlinkError {
  return new NetlinkError("protocol_error", `A netlink message is malformed: ${what}.`);
}
