import { is, type Rules } from "@netrole/core/internal";

/** How a role claims its connections on a port that it shares. */
export interface SharingOptions {
  /** The name by which a TLS client asks for it. @default none */
  alpn?: string;
  /**
   * Whether a connection that starts with `bytes` is its own, or `undefined` if more are needed.
   * @default it takes whatever no other role wants
   */
  sniff?(bytes: Uint8Array): boolean | undefined;
}

/** Rules for {@linkcode SharingOptions}. */
export const SHARING_RULES: Rules<SharingOptions> = { alpn: is.string, sniff: is.function };
