import { UsageError } from "@netrole/core";
import { formatIp, parsePrefix, type Prefix } from "@netrole/net/internal";
import { malformed } from "./errors.ts";

/** IPv4 or IPv6. */
export type Family = 4 | 6;

/** The name of the interface with an index. */
export type NameOf = (index: number) => string;

const AF_INET = 2, AF_INET6 = 10;
const SCOPES: Record<number, string> = {
  0: "global",
  200: "site",
  253: "link",
  254: "host",
  255: "nowhere",
};

/** The IP version of an AF_ number. Dumps also bring bridges, MPLS and multicast, which have none. */
export function familyOf(number: number): Family | undefined {
  return number === AF_INET ? 4 : number === AF_INET6 ? 6 : undefined;
}

/** The AF_ number for an address. */
export function familyNumber(address: Uint8Array): number {
  return address.length === 4 ? AF_INET : AF_INET6;
}

export function scopeName(scope: number): string {
  return SCOPES[scope] ?? String(scope);
}

export function ipText(bytes: Uint8Array | undefined): string | null {
  if (!bytes) return null;
  if (bytes.length !== 4 && bytes.length !== 16) throw malformed("an address is not IPv4 or IPv6");
  return formatIp(bytes);
}

export function macText(bytes: Uint8Array | undefined): string | null {
  if (!bytes?.length) return null;
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join(":");
}

/** Reads the address or CIDR block that a caller gave as the option `name`. */
export function prefixOption(caller: string, name: string, text: string | undefined): Prefix {
  const prefix = parsePrefix(text ?? "");
  if (prefix) return prefix;
  const message = `${caller}: "${name}" must be an IP address such as "192.0.2.1" or ` +
    `"2001:db8::/32", not ${JSON.stringify(text)}.`;
  throw new UsageError("invalid_option", message);
}

/** Names interfaces from a list. One that is not in it is `if7`, as `ip` prints it. */
export function namesOf(links: Iterable<{ index: number; name: string }>): NameOf {
  const names = new Map(Array.from(links, ({ index, name }) => [index, name]));
  return (index) => names.get(index) ?? `if${index}`;
}
