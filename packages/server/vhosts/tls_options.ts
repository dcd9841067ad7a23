import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import type { TlsClientOptions, TlsMaterial, TlsOptions, TlsServerOptions } from "@netrole/net";
import { readCertificates } from "@netrole/net/internal";
import type { ServerTlsConfig, TlsConfig } from "../config/types.ts";

/** A certificate and its key. */
export type Pair = Pick<TlsServerOptions, "cert" | "key">;

/** A list of only TLS 1.3's ciphers would turn TLS 1.2 off, so these go beside it. */
const TLS_1_2_CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20";

/** A vhost's TLS as a listener takes it. */
export function serverTls(
  tls: ServerTlsConfig,
  { cert, key }: Pair,
  timeout: number,
): TlsServerOptions {
  const ca = read(tls.ca);
  return {
    ...sharedOptions(tls),
    cert: ca ? completeChain(cert, ca) : cert,
    key,
    ca: tls.clientCertificateRequired ? ca : undefined,
    handshakeTimeout: timeout,
  };
}

/** The TLS of the connections that a vhost makes. */
export function clientTls(tls: TlsConfig): TlsClientOptions {
  return { ...sharedOptions(tls), cert: read(tls.cert), key: read(tls.key), ca: read(tls.ca) };
}

function read(path: string | undefined): Uint8Array | undefined {
  return path === undefined ? undefined : readFileSync(path);
}

function sharedOptions(tls: TlsConfig): TlsOptions {
  const { ciphers, tls13Ciphers, curves, minVersion, maxVersion, resume } = tls;
  const all = tls13Ciphers ? `${ciphers ?? TLS_1_2_CIPHERS}:${tls13Ciphers}` : ciphers;
  return { ciphers: all, curves, minVersion, maxVersion, resume };
}

/** lwsws's sites keep their intermediates in `host-ssl-ca`, where OpenSSL finds them by itself. */
function completeChain(cert: TlsMaterial, ca: TlsMaterial): string {
  const chain = readCertificates("host-ssl-cert", cert);
  const intermediates = new Map<string, string>();
  for (const pem of readCertificates("host-ssl-ca", ca)) {
    const { subject, issuer } = new X509Certificate(pem);
    if (subject !== issuer) intermediates.set(subject, pem);
  }
  for (;;) {
    const { issuer } = new X509Certificate(chain.at(-1)!);
    const next = intermediates.get(issuer);
    if (!next) return chain.join("\n");
    intermediates.delete(issuer);
    chain.push(next);
  }
}
