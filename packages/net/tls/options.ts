import type { TlsInfo, Wsi } from "@netrole/core";
import { is, type Rule, type Rules } from "@netrole/core/internal";

/** The contents of a certificate or key file: PEM as text or bytes, or DER. */
export type TlsMaterial = string | Uint8Array;

/** What both ends of TLS can be told. */
export interface TlsOptions {
  /** Decrypts `key`. */
  passphrase?: string;
  /** The oldest version to accept. @default "TLSv1.2" */
  minVersion?: TlsInfo["version"];
  /** The newest version to accept. @default "TLSv1.3" */
  maxVersion?: TlsInfo["version"];
  /**
   * An OpenSSL cipher list, best first, where names that start with `TLS_` are for TLS 1.3.
   * @default the engine's
   */
  ciphers?: string;
  /** The groups for the key exchange, best first, such as `X25519:P-256`. @default the engine's */
  curves?: string;
  /** Lets a later connection skip the full handshake. @default true where the engine can */
  resume?: boolean;
  /** Milliseconds for the handshake. @default 10000 */
  handshakeTimeout?: number;
  /** Takes each secret as a line of a key log. @default appended to `SSLKEYLOGFILE`, if set */
  keylog?(line: string): void;
  /** Takes a copy of all plaintext, at the end of the turn. It is for debugging. */
  trace?(wsi: Wsi, direction: "read" | "write", bytes: Uint8Array): void;
}

/** How a listener serves TLS. */
export interface TlsServerOptions extends TlsOptions {
  /** The server's certificate, followed by its intermediates. */
  cert: TlsMaterial;
  /** The private key of `cert`. */
  key: TlsMaterial;
  /** The authorities that clients' certificates must come from. @default clients are not asked */
  ca?: TlsMaterial | readonly TlsMaterial[];
  /** With `ca`, whether a client may show none. A bad one is always refused. @default "required" */
  clientCertificate?: "required" | "optional";
}

/** How a client speaks TLS. */
export interface TlsClientOptions extends TlsOptions {
  /** The authorities to trust, in place of the system's. */
  ca?: TlsMaterial | readonly TlsMaterial[];
  /** A certificate for servers that ask for one, followed by its intermediates. */
  cert?: TlsMaterial;
  /** The private key of `cert`. */
  key?: TlsMaterial;
  /** The name to ask for, which the certificate must match. @default the host, or `localhost` */
  serverName?: string;
  /** The application protocols to offer, best first. @default none */
  alpn?: readonly string[];
  /** Checks the server's chain and name. Without it, anyone can pose as the server. @default true */
  verify?: boolean;
}

const material: Rule = (value) =>
  typeof value === "string" || value instanceof Uint8Array ? undefined : "PEM text or bytes";
const version = is.oneOf("TLSv1.2", "TLSv1.3");
const names: Rule = (value) =>
  typeof value === "string" && /^[ -~]+$/.test(value) ? undefined : "names with colons between";
const protocol: Rule = (value) =>
  typeof value === "string" && /^[ -~]{1,255}$/.test(value)
    ? undefined
    : "1 to 255 ASCII characters";

const SHARED_RULES: Rules<TlsOptions & Pick<TlsClientOptions, "ca" | "cert" | "key">> = {
  cert: material,
  key: material,
  ca: is.either(material, is.listOf(material)),
  passphrase: is.string,
  minVersion: version,
  maxVersion: version,
  ciphers: names,
  curves: names,
  resume: is.boolean,
  handshakeTimeout: is.duration,
  keylog: is.function,
  trace: is.function,
};

export const TLS_SERVER_RULES: Rules<TlsServerOptions> = {
  ...SHARED_RULES,
  clientCertificate: is.oneOf("required", "optional"),
};

export const TLS_CLIENT_RULES: Rules<TlsClientOptions> = {
  ...SHARED_RULES,
  serverName: is.string,
  alpn: is.listOf(protocol),
  verify: is.boolean,
};

/** The default of `handshakeTimeout`. */
export const HANDSHAKE_TIMEOUT = 10_000;
