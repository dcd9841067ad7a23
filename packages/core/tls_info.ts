/** What was agreed in a TLS handshake. */
export interface TlsInfo {
  /** The application protocol that was picked, such as `h2`. */
  readonly alpn: string | undefined;
  /** The host name that the client asked for. */
  readonly serverName: string | undefined;
}
