/** What the main thread of a server and its workers tell each other. */

import type { Address } from "@netrole/core";
import type { TlsClientOptions, TlsServerOptions } from "@netrole/net";
import type { PackedConfig } from "../config/packed.ts";
import type { ConfigWarning } from "../config/problems.ts";
import type { VhostConfig } from "../config/types.ts";

/** A worker's `data`. It holds the keys, which a replacement may no longer be allowed to read. */
export interface Handover extends PackedConfig {
  readonly descriptors: ReadonlyMap<string, number> | undefined;
  /** Each vhost's TLS, with the latest certificate. */
  readonly tls: Map<VhostConfig, TlsServerOptions | undefined>;
  readonly clientTls: Map<VhostConfig, TlsClientOptions>;
  /** The access logs that the main thread holds open. */
  readonly logs: Set<string>;
  /** The plugins that the first workers had, without which no later one may serve. */
  plugins: readonly string[];
  /** Whether an authority may come with a challenge. */
  readonly renewing: boolean;
}

/** What a worker asks. `open` is answered once privileges are dropped. */
export type Question =
  | { type: "open" }
  | { type: "challenge"; url: string }
  | { type: "log"; path: string; text: string };

/** What a worker is told. `vhost` is a place in the configuration's list. */
export type Notice = { type: "describe" } | {
  type: "renewed";
  vhost: number;
  tls: TlsServerOptions;
};

/** The answer to `describe`. */
export interface Description {
  readonly addresses: readonly Address[];
  readonly plugins: readonly string[];
  readonly urls: readonly string[];
  readonly warnings: readonly ConfigWarning[];
}
