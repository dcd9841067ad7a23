import { isIP } from "node:net";
import { platform } from "node:process";
import { type Address, ConnectionError, UsageError } from "@netrole/core";
import {
  abortable,
  encodeUtf8,
  is,
  type Loop,
  messageOf,
  type Rules,
} from "@netrole/core/internal";

/** Where to listen or dial: a host and port, or a Unix socket. */
export interface Endpoint {
  /** A host name or an IP address. To listen everywhere, use `0.0.0.0` or `::`. @default "127.0.0.1" */
  host?: string;
  /** The TCP port. A listener takes 0 for any free one. */
  port?: number;
  /** A Unix socket's path, or `@name` for an abstract one, in place of `host` and `port`. */
  path?: string;
}

/** Rules for {@linkcode Endpoint}. */
export const ENDPOINT_RULES: Rules<Endpoint> = {
  host: is.string,
  port: is.between(0, 65_535),
  path: is.string,
};

/** `sun_path`, less its terminator. */
const MAX_PATH = platform === "darwin" ? 103 : 107;

/** The addresses that an endpoint stands for, and its host name if that had to be looked up. */
export interface Resolved {
  /** Each address once, in the resolver's order. */
  readonly addresses: Address[];
  /** The host name that was looked up, if any. */
  readonly name: string | undefined;
}

/** An endpoint as people write it. */
export function formatEndpoint({ host = "127.0.0.1", port, path }: Endpoint): string {
  return path ?? (isIP(host) === 6 ? `[${host}]:${port}` : `${host}:${port}`);
}

/** Checks an endpoint, and gives it as an address whose `hostname` may still be a name. */
export function checkEndpoint(endpoint: Endpoint): Address {
  const { port, path } = endpoint;
  if (path !== undefined) return unixAddress(endpoint, path);
  if (port === undefined) throw new UsageError("invalid_option", 'Give a "port", or a "path".');
  const hostname = (endpoint.host ?? "127.0.0.1").replace(/^\[(.*)\]$/, "$1");
  if (hostname === "") throw new UsageError("invalid_option", '"host" must not be empty.');
  return { transport: "tcp", hostname, port };
}

/** Checks an endpoint, and looks its host up through the driver's resolver. */
export async function resolveEndpoint(
  loop: Loop,
  endpoint: Endpoint,
  signal: AbortSignal | undefined,
): Promise<Resolved> {
  const address = checkEndpoint(endpoint);
  if (address.transport === "unix" || isIP(address.hostname)) {
    return { addresses: [address], name: undefined };
  }
  const { hostname: name, port } = address;
  const found = await abortable(lookUp(loop, name, port), signal);
  return { addresses: [...new Set(found)].map((hostname) => ({ ...address, hostname })), name };
}

/** The addresses that the driver's resolver gives a name. There is at least one. */
export async function lookUp(loop: Loop, name: string, port: number): Promise<string[]> {
  try {
    const found = await loop.io.resolve(name, port);
    if (found.length === 0) throw new Error("it has no address");
    return found;
  } catch (cause) {
    if ((cause as { code?: string }).code === "EPERM") {
      const message = `Requires net access to "${name}:${port}", run again with --allow-net`;
      throw new ConnectionError({ code: "permission_denied", fault: "local", message, cause });
    }
    const message = `Cannot find the host ${JSON.stringify(name)}: ${messageOf(cause)}`;
    throw new ConnectionError({ code: "dns_failed", fault: "network", message, cause });
  }
}

function unixAddress({ host, port }: Endpoint, path: string): Address {
  if (host !== undefined || port !== undefined) {
    throw new UsageError("invalid_option", 'Give "path", or "host" and "port", but not both.');
  }
  if (path === "" || path.includes("\0") || encodeUtf8(path).length > MAX_PATH) {
    const message =
      `"path" must be 1 to ${MAX_PATH} bytes with no NUL. An abstract one is "@name".`;
    throw new UsageError("invalid_option", message);
  }
  if (path.startsWith("@") && platform !== "linux") {
    throw new UsageError("unsupported", `"path" is abstract, and only Linux has such sockets.`);
  }
  return { transport: "unix", path };
}
