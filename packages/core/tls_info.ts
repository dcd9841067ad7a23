import type { X509Certificate } from "node:crypto";

/** What was agreed in a TLS handshake. */
export interface TlsInfo {
  /** The application protocol that was picked, such as `h2`. */
  readonly alpn: string | undefined;
  /** The host name that the client asked for, in lower case. */
  readonly serverName: string | undefined;
  /** The version of the protocol. */
  readonly version: "TLSv1.2" | "TLSv1.3";
  /** The cipher suite by its IANA name, such as `TLS_AES_128_GCM_SHA256`. */
  readonly cipher: string;
  /** Whether an earlier session was resumed, in place of a full handshake. */
  readonly resumed: boolean;
  /** The peer's certificate, only if it sent one and that was verified. */
  readonly peerCertificate: X509Certificate | undefined;
  /**
   * Whether the peer's bytes ended with no `close_notify`, so that anyone on the path could have
   * cut them short. It is set before the role's `end`, and matters where only the close ends a
   * message.
   */
  readonly truncated: boolean;
}
