import type { CloseReason, Wsi } from "@netrole/core";

/** What a proxy is asked for, and where its answer goes. */
export interface TunnelRequest {
  /** The host to reach: an IP address without brackets, or a name of letters, digits and `._-`. */
  readonly host: string;
  /** The port to reach. */
  readonly port: number;
  /** What to sign in to the proxy with, if anything. */
  readonly credentials: { readonly username: string; readonly password: string } | undefined;
  /** Call it from the role's `data` once the way is open. The bytes it leaves go to the next role. */
  opened(): void;
  /** Call it from the role's `closed`. To refuse, abort the connection with the reason. */
  closed(reason: CloseReason): void;
}

/**
 * Asks a proxy for a way through, by making `wsi` become a role that speaks its protocol.
 * `connectTunnel` of `@netrole/h1` is the one for HTTP proxies.
 */
export type Tunnel = (wsi: Wsi, request: TunnelRequest) => void;
