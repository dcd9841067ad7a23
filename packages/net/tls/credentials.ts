import { UsageError } from "@netrole/core";
import { type Loop, messageOf } from "@netrole/core/internal";
import { sslCalls } from "@netrole/sys/internal";
import type { Credentials, TlsConfig, TlsEngine } from "./engine.ts";
import { keylogFile } from "./keylog.ts";
import { libsslEngine } from "./libssl_engine.ts";
import { nodeEngine } from "./node_engine.ts";
import type { TlsClientOptions, TlsServerOptions } from "./options.ts";
import { readCertificates, readIdentity } from "./pem.ts";

/** The engine of each context that has used TLS. Tests set it, to run either one in memory. */
export const engines: WeakMap<Loop, TlsEngine> = new WeakMap();

function engineOf(loop: Loop): TlsEngine {
  if (engines.has(loop)) return engines.get(loop)!;
  let engine = nodeEngine;
  try {
    if (loop.driver === "linux" && sslCalls()) engine = libsslEngine;
  } catch (error) {
    loop.log.info(`TLS runs on node:tls, as OpenSSL 3 cannot be loaded: ${messageOf(error)}`);
  }
  engines.set(loop, engine);
  return engine;
}

/** Credentials, and where their sessions' secrets go unless `keylog` is given. */
export interface Loaded {
  readonly credentials: Credentials;
  readonly keylog: ((line: string) => void) | undefined;
}

/** Reads and checks the options of either end, and loads them into the context's engine. */
export function loadCredentials(
  loop: Loop,
  options: TlsClientOptions & Partial<TlsServerOptions>,
  server: boolean,
): Loaded {
  const engine = engineOf(loop);
  const config = configure(options, server);
  const unsupported = engine.unsupported(config);
  if (unsupported) {
    const message = `tls: "${unsupported}" cannot be honoured by ${engine.name}. ` +
      "It works on the Linux driver (--allow-ffi) with OpenSSL 3, and on Node.";
    throw new UsageError("unsupported", message);
  }
  const possible = !engine.unsupported({ ...config, keylog: true });
  const keylog = config.keylog ? undefined : keylogFile(loop, possible);
  try {
    return { credentials: engine.load(keylog ? { ...config, keylog: true } : config), keylog };
  } catch (cause) {
    throw new UsageError("invalid_option", `tls: ${messageOf(cause)}`, { cause });
  }
}

function configure(
  options: TlsClientOptions & Partial<TlsServerOptions>,
  server: boolean,
): TlsConfig {
  const { cert, key, ca, clientCertificate, ciphers, curves, resume } = options;
  const { minVersion = "TLSv1.2", maxVersion = "TLSv1.3" } = options;
  const conflicts: [found: boolean, message: string][] = [
    [server && (cert === undefined || key === undefined), 'a server needs "cert" and "key".'],
    [(cert === undefined) !== (key === undefined), 'give both "cert" and "key", or neither.'],
    [options.passphrase !== undefined && key === undefined, '"passphrase" needs a "key".'],
    [minVersion > maxVersion, '"minVersion" is above "maxVersion".'],
    [!!clientCertificate && ca === undefined, '"clientCertificate" needs a "ca" to check against.'],
    [Array.isArray(ca) && ca.length === 0, '"ca" is empty, so no peer could be trusted.'],
  ];
  const conflict = conflicts.find(([found]) => found);
  if (conflict) throw new UsageError("invalid_option", `tls: ${conflict[1]}`);

  const identity = cert === undefined ? undefined : readIdentity(cert, key!, options.passphrase);
  const verifies = server ? ca !== undefined : options.verify !== false;
  return {
    server,
    chain: identity?.chain ?? [],
    key: identity?.key,
    ca: ca === undefined ? undefined : [ca].flat().flatMap((one) => readCertificates("ca", one)),
    verify: verifies ? clientCertificate ?? "required" : "none",
    minVersion,
    maxVersion,
    ciphers,
    curves,
    resume,
    keylog: options.keylog !== undefined,
  };
}
