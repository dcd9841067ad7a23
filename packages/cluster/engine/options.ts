import { is, type Rule, type Rules } from "@netrole/core/internal";

/** What a TLS connection to an engine trusts and presents. Each is PEM text. */
export interface EngineTls {
  /** The authorities to trust. @default the runtime's */
  ca?: string;
  /** A client certificate, followed by its intermediates. @default none */
  cert?: string;
  /** That certificate's private key. @default none */
  key?: string;
}

/** Options for a backplane on NATS, Valkey or Redis. */
export interface EngineOptions {
  /** What every subject or channel starts with, which keeps applications apart. @default "netrole" */
  prefix?: string;
  /** Turns TLS on, whatever the URL's scheme. @default by the URL */
  tls?: EngineTls;
  /** The largest message that crosses. A larger one is only delivered locally. @default 16 MiB */
  maxMessageSize?: number;
  /** The most bytes that wait for the engine. Past it, the oldest are dropped. @default 32 MiB */
  maxQueuedBytes?: number;
  /** Milliseconds that the engine has to answer, and between pings. @default 5000 */
  timeout?: number;
  /**
   * Milliseconds that publishes are still held once the engine is back, so that other nodes can
   * subscribe again first. @default 1000
   */
  rejoinDelay?: number;
}

/** The limits, with their defaults filled in. */
export type Settings = Required<Omit<EngineOptions, "tls">>;

export const DEFAULTS: Settings = {
  prefix: "netrole",
  maxMessageSize: 16 << 20,
  maxQueuedBytes: 32 << 20,
  timeout: 5000,
  rejoinDelay: 1000,
};

const isPrefix: Rule = (value) =>
  typeof value === "string" && value.length <= 128 && /^[\w-]+(\.[\w-]+)*$/.test(value)
    ? undefined
    : 'up to 128 letters, digits, "_" and "-", with single dots between them';

export const ENGINE_RULES: Rules<EngineOptions> = {
  prefix: isPrefix,
  tls: is.object,
  maxMessageSize: is.between(1, 256 << 20),
  maxQueuedBytes: is.between(1, Number.MAX_SAFE_INTEGER),
  timeout: is.between(1, 3_600_000),
  rejoinDelay: is.between(0, 3_600_000),
};

export const TLS_RULES: Rules<EngineTls> = { ca: is.string, cert: is.string, key: is.string };
