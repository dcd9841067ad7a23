import { createHash } from "node:crypto";
import { isIP } from "node:net";
import { type CloseReason, ConnectionError, type Role, UsageError, type Wsi } from "@netrole/core";
import {
  checkOptions,
  type Connection,
  type Loop,
  onAbort,
  RecencyMap,
  RESET,
} from "@netrole/core/internal";
import { type Endpoint, formatEndpoint } from "../endpoint.ts";
import { loadCredentials, type Loaded } from "./credentials.ts";
import { normalizeHostName } from "./host_names.ts";
import { TlsLayer } from "./layer.ts";
import { TLS_CLIENT_RULES, type TlsClientOptions } from "./options.ts";

/** How many sets of options a context keeps loaded, and for how many servers each keeps a ticket. */
const MAX_CREDENTIALS = 64, MAX_TICKETS = 256;

/** Who a client's TLS is with, and how. */
export interface StartTlsOptions extends Endpoint {
  /** The options of the handshake, or `true` for the defaults. @default true */
  tls?: boolean | TlsClientOptions;
  /** Gives up on the handshake when it aborts. */
  signal?: AbortSignal;
}

/** Throws if `options.tls` cannot be used, so that a mistake shows before anything is dialled. */
export function checkTls(loop: Loop, options: StartTlsOptions): void {
  prepare(loop, options);
}

/**
 * Starts TLS as a client on an established connection, and then `role` inside it. `options` names
 * the server, which need not be the connection's peer. Unread bytes are taken as the server's. It
 * resolves with the child that carries plaintext, or rejects and closes `carrier`.
 */
export async function startTls<Data>(
  carrier: Wsi,
  options: StartTlsOptions,
  role: Role<Data>,
  data: Data,
): Promise<Wsi<Data>> {
  const { promise, resolve, reject } = Promise.withResolvers<Wsi<Data>>();
  const { signal } = options;
  const failure = (reason: CloseReason): Error => {
    const server = options.port === undefined
      ? options.path ?? options.host
      : formatEndpoint(options);
    const message = `Cannot start TLS with ${server ?? "the peer"}. ${reason.message}`;
    return new ConnectionError({ ...reason, message });
  };
  const securing: Role = {
    name: "dial",
    open: (wsi) => resolve(wsi.become(role, data)),
    data: () => 0,
    closed: (_wsi, reason) => reject(signal?.aborted ? signal.reason : failure(reason)),
  };
  try {
    if (carrier.state !== "established") throw failure(RESET);
    connect(carrier as Connection, options, securing);
  } catch (error) {
    carrier.abort();
    promise.catch(() => {});
    throw error;
  }
  const { wsi } = carrier.data as TlsLayer;
  const forget = onAbort(signal, () => wsi.state === "securing" && wsi.abort());
  return await promise.finally(forget);
}

function connect(carrier: Connection, options: StartTlsOptions, role: Role): void {
  const { tls, name, cached } = prepare(carrier.context, options);
  const { handshakeTimeout, trace, keylog = cached.keylog, alpn = [] } = tls;
  const serverName = isIP(name) ? undefined : name;
  const server = `${name} ${options.path ?? options.port}`;
  const { tickets } = cached;
  const ticket = tickets.get(server);
  const keep = (next: Uint8Array): void => {
    if (tls.resume !== false) remember(tickets, server, next, MAX_TICKETS);
  };
  const settings = { handshakeTimeout, trace, keylog, ticket: keep };
  const layer = new TlsLayer(carrier, carrier.site, settings, serverName, role, undefined);
  layer.start(cached.credentials.connect(layer, { name, serverName, alpn, ticket }));
}

interface Cached extends Loaded {
  /** The newest ticket of each server. They stay with the trust and identity that earned them. */
  readonly tickets: RecencyMap<string, Uint8Array>;
}

/** A context's loaded credentials, by a digest of their options. Loading takes milliseconds. */
class CredentialCache extends RecencyMap<string, Cached> {
  close(): Promise<void> {
    while (this.size > 0) this.takeOldest()!.credentials.free();
    return Promise.resolve();
  }
}

function prepare(
  loop: Loop,
  options: StartTlsOptions,
): { tls: TlsClientOptions; name: string; cached: Cached } {
  loop.signal.throwIfAborted();
  const tls = typeof options.tls === "object" ? options.tls : {};
  checkOptions("tls", tls, TLS_CLIENT_RULES);
  const cache = loop.clientSite.shared(CredentialCache);
  loop.resources.add(cache);
  const key = digest(tls);
  const cached = cache.get(key) ??
    { ...loadCredentials(loop, tls, false), tickets: new RecencyMap() };
  remember(cache, key, cached, MAX_CREDENTIALS)?.credentials.free();
  return { tls, name: expectedName(tls, options), cached };
}

function expectedName({ serverName }: TlsClientOptions, { host, port }: Endpoint): string {
  const given = serverName ?? host ?? (port === undefined ? "localhost" : "127.0.0.1");
  const address = given.replace(/^\[(.*)\]$/, "$1").split("%")[0];
  const name = isIP(address) ? address : normalizeHostName(given);
  if (name) return name;
  throw new UsageError("invalid_option", `tls: ${JSON.stringify(given)} is not a host name.`);
}

/** Covers every option that credentials are made from. */
function digest(tls: TlsClientOptions): string {
  const { ca, cert, key, passphrase, minVersion, maxVersion, ciphers, curves } = tls;
  const materials = [cert, key, ...[ca].flat()];
  const sizes = materials.map((material) => material?.length);
  const flags = [tls.resume, tls.verify, !tls.keylog];
  const rest = [sizes, flags, passphrase, minVersion, maxVersion, ciphers, curves];
  const hash = createHash("sha256").update(JSON.stringify(rest));
  for (const material of materials) hash.update(material ?? "");
  return hash.digest("base64");
}

/** Makes an entry the newest, and returns the oldest if that had to go. */
function remember<Value>(
  map: RecencyMap<string, Value>,
  key: string,
  value: Value,
  limit: number,
): Value | undefined {
  map.set(key, value);
  return map.size > limit ? map.takeOldest() : undefined;
}
