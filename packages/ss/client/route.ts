import { isIP } from "node:net";
import { createHash } from "node:crypto";
import { UsageError } from "@netrole/core";
import type { DialSettings, TlsClientOptions } from "@netrole/net";
import { StreamError } from "../errors.ts";
import type { StreamType } from "../policy/model.ts";
import type { Runtime } from "../runtime.ts";
import type { Metadata } from "./binding.ts";
import { expandEndpoint } from "./metadata.ts";

/** Where a connection goes, and how. */
export interface Route {
  /** The host, with brackets if it is an IPv6 address. For a Unix socket it is `localhost`. */
  readonly host: string;
  readonly port: number;
  readonly secure: boolean;
  readonly settings: DialSettings & { path?: string };
  /** The same for two routes only if either's connection would do for the other. */
  readonly key: string;
}

/** The bits of RFC 1349 that each flag asks for. */
const TYPE_OF_SERVICE = {
  attr_low_latency: 0x10,
  attr_high_throughput: 0x08,
  attr_high_reliability: 0x04,
  attr_low_cost: 0x02,
} as const;

/** The routes that neither metadata nor a blob can change. */
class FixedRoutes extends WeakMap<StreamType, Route> {
  constructor() {
    super();
  }
}

/** The route to a stream type's endpoint. */
export function routeOf(runtime: Runtime, type: StreamType, metadata: Metadata): Route {
  const fixed = runtime.shared(FixedRoutes);
  const known = fixed.get(type);
  if (known) return known;
  const endpoint = expandEndpoint(type.endpoint, metadata);
  if (!endpoint) throw new UsageError("invalid_option", `"${type.name}" has no "endpoint".`);
  const identity = type.tls ? identityOf(runtime, type) : undefined;
  const route = makeRoute(runtime, type, { endpoint, port: type.port, secure: type.tls, identity });
  if (!identity && !type.endpoint.includes("${")) fixed.set(type, route);
  return route;
}

/** The route to another server, which a redirect names. It is shown no client certificate. */
export function strayRoute(runtime: Runtime, type: StreamType, url: URL): Route {
  const secure = url.protocol === "https:";
  const port = Number(url.port || (secure ? 443 : 80));
  // A URL's host may start with "+", and must not pass for a Unix socket.
  const endpoint = url.hostname.replace(/^\+/, "%2B");
  return makeRoute(runtime, type, { endpoint, port, secure });
}

interface Destination {
  readonly endpoint: string;
  readonly port: number;
  readonly secure: boolean;
  readonly identity?: Pick<TlsClientOptions, "cert" | "key">;
}

function makeRoute(runtime: Runtime, type: StreamType, to: Destination): Route {
  const { endpoint, port, secure, identity } = to;
  const { context } = runtime;
  const tls = secure && { ca: type.trust, ...identity };
  const isUnix = endpoint.startsWith("+");
  const host = isUnix ? "localhost" : isIP(endpoint) === 6 ? `[${endpoint}]` : endpoint;
  const socks = type["via-socks5"];
  const own = isUnix
    ? { path: endpoint.slice(1) }
    : { ...socks && { proxy: `socks5://${socks}` }, ...marksOf(runtime, type) };
  const secrets = createHash("sha256");
  if (secure) {
    for (const part of [...type.trust ?? [], identity?.cert ?? ""]) {
      secrets.update(part);
    }
  }
  return {
    host,
    port,
    secure,
    settings: { context, tls, ...!isUnix && runtime.network, ...own },
    key: JSON.stringify([host, port, secure, own, secrets.digest("base64")]),
  };
}

function identityOf({ blobs }: Runtime, type: StreamType): Destination["identity"] {
  const slot = type.client_cert;
  if (slot === undefined) return undefined;
  const cert = blobs.get("client_cert", slot);
  const key = blobs.get("client_key", slot);
  if (cert && key) return { cert, key };
  const message = `"${type.name}" needs the blobs "client_cert" and "client_key" in slot ${slot}.`;
  throw new StreamError("missing_blob", message);
}

function marksOf(runtime: Runtime, type: StreamType): DialSettings {
  const flags = (Object.keys(TYPE_OF_SERVICE) as (keyof typeof TYPE_OF_SERVICE)[])
    .filter((flag) => type[flag]);
  const names = [...flags, ...type.attr_priority ? ["attr_priority"] : []];
  if (names.length === 0) return {};
  if (runtime.context.driver === "linux") {
    const typeOfService = flags.reduce((bits, flag) => bits | TYPE_OF_SERVICE[flag], 0);
    return { typeOfService, packetPriority: type.attr_priority };
  }
  const why = "marking packets needs the Linux driver (Deno on Linux, with --allow-ffi)";
  for (const name of names) runtime.warn(`"${name}" of "${type.name}" is ignored: ${why}.`);
  return {};
}
