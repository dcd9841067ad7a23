import { platform } from "node:process";
import { UsageError } from "@netrole/core";
import type { Endpoint } from "@netrole/net";

/** Where libwebsockets' proxy and clients meet, unless they are told otherwise. */
const DEFAULT = platform === "linux" ? "@proxy.ss.lws" : "/tmp/proxy.ss.lws";

/** A socket's path, `@name` or `host:port`, as an endpoint. */
export function parseAddress(caller: string, address: string = DEFAULT): Endpoint {
  const tcp = /^(\[[^\]]+\]|[^\s/\\:@+]+):(\d+)$/.exec(address);
  if (tcp && Number(tcp[2]) <= 65_535) return { host: tcp[1], port: Number(tcp[2]) };
  // Without this, a mistyped host and port would quietly become a file of that name.
  if (/^\d*$|^[^/\\@+:]*:[^/\\]*$|:\/\//.test(address)) {
    const message = `${caller}: ${JSON.stringify(address)} is not an address. Give a socket's ` +
      'path, "@name", "host:port" or "[::1]:port".';
    throw new UsageError("invalid_option", message);
  }
  // libwebsockets marks a Unix socket with a leading plus.
  return { path: address.replace(/^\+/, "") };
}

/** Refuses any of `options` that is set, as none of them applies to `other`. */
export function refuseBeside(caller: string, other: string, options: object): void {
  const name = Object.entries(options).find(([, value]) => value !== undefined)?.[0];
  if (name === undefined) return;
  throw new UsageError("invalid_option", `${caller}: "${name}" does not apply to ${other}.`);
}
