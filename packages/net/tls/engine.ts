import type { CloseReason, TlsInfo } from "@netrole/core";
import type { SslSettings } from "@netrole/sys/internal";

/** Checked options with their defaults filled in. Certificates and the key are clean PEM. */
export type TlsConfig = SslSettings;

/** A TLS library. It works on bytes in memory, and knows nothing of connections. */
export interface TlsEngine {
  /** Its name in errors. */
  readonly name: string;
  /** The option in `config` that it would ignore, if there is one. */
  unsupported(config: TlsConfig): keyof TlsConfig | undefined;
  /** Loads keys and certificates. It throws if the library refuses them. */
  load(config: TlsConfig): Credentials;
}

/** What sessions are made from. */
export interface Credentials {
  /** Starts a server's session, which is to pick `alpn`. The client has offered that. */
  accept(events: SessionEvents, alpn: string | undefined): Session;
  /** Starts a client's session. */
  connect(events: SessionEvents, target: Target): Session;
  /** Releases them. Their sessions go on. */
  free(): void;
}

/** What a client asks of a server. */
export interface Target {
  /** The host name or IP address that the certificate must be for. */
  readonly name: string;
  /** The name to send. RFC 6066 §3 does not allow an IP address. */
  readonly serverName: string | undefined;
  /** The protocols to offer, most wanted first. */
  readonly alpn: readonly string[];
  /** An earlier session to resume. */
  readonly ticket: Uint8Array | undefined;
}

/** One end of one TLS connection. No call here keeps the bytes that it is given. */
export interface Session {
  /** Takes bytes from the peer. */
  decrypt(bytes: Uint8Array): void;
  /** Takes some plaintext, and returns how much. After 0, `writable` follows. */
  encrypt(bytes: Uint8Array): number;
  /** Calls `done` once all that `decrypt` was given has had its effect. */
  settle(done: () => void): void;
  /** Sends `close_notify` after what it holds, and calls `done` once that has gone to `send`. */
  shutdown(done: () => void): void;
  /** Releases it. It may be called from inside an event, and none follows. */
  free(): void;
}

/** The outcome of a handshake. */
export interface Agreement extends Pick<TlsInfo, "alpn" | "version" | "cipher" | "resumed"> {
  /** The peer's certificate as DER, if it was verified. */
  readonly peer: Uint8Array | undefined;
}

/**
 * What a session reports, at once or in a later turn. Bytes are valid during the call only. From
 * inside `connect`, `encrypt` and `shutdown`, it calls only `send` and `failed`.
 */
export interface SessionEvents {
  /** Bytes for the peer. */
  send(bytes: Uint8Array): void;
  /** The handshake is done. */
  secured(agreement: Agreement): void;
  /** Bytes from the peer, decrypted. */
  plaintext(bytes: Uint8Array): void;
  /** The peer sent `close_notify`. */
  ended(): void;
  /** `encrypt` takes bytes again. */
  writable(): void;
  /** It cannot go on, for `reason`. */
  failed(reason: CloseReason): void;
  /** A line for a key log. */
  keylog(line: string): void;
  /** What a client needs to resume this session. It may be kept. */
  ticket(ticket: Uint8Array): void;
}
