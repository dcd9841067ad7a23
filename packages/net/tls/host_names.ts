import { domainToASCII } from "node:url";
import { UsageError } from "@netrole/core";

/** A host name as it is compared: ASCII, in lower case, with no final dot. Nothing if it is none. */
export function normalizeHostName(name: string): string | undefined {
  const ascii = /^[ -~]*$/.test(name) ? name.toLowerCase() : domainToASCII(name);
  const bare = ascii.replace(/\.$/, "");
  return bare.length <= 253 && /^[\w-]+(\.[\w-]+)*$/.test(bare) ? bare : undefined;
}

/** Values by host name. As in a certificate, `*.example.com` stands for any one label. */
export class HostNames<Value> {
  readonly #values = new Map<string, Value>();

  /** Adds a name or a wildcard. It throws if that is malformed or taken. */
  add(pattern: string, value: Value): void {
    const key = keyOf(pattern);
    if (key === undefined || this.#values.has(key)) {
      const problem = key ? "is given twice" : 'is not a host name, or "*." and a host name';
      throw new UsageError("invalid_option", `${JSON.stringify(pattern)} ${problem}.`);
    }
    this.#values.set(key, value);
  }

  /** The value that was added under just this name or wildcard. */
  get(pattern: string): Value | undefined {
    return this.#values.get(keyOf(pattern) ?? "");
  }

  /** The value for a name that a client asked for. An exact name comes before a wildcard. */
  match(name: string): Value | undefined {
    const host = normalizeHostName(name);
    if (host === undefined) return undefined;
    return this.#values.get(host) ?? this.#values.get(host.replace(/^[^.]+/, "*"));
  }
}

function keyOf(pattern: string): string | undefined {
  const prefix = pattern.startsWith("*.") ? "*." : "";
  const name = normalizeHostName(pattern.slice(prefix.length));
  return name && prefix + name;
}
