import { createLimits, type Limits } from "@netrole/core";
import { is, type Rules } from "@netrole/core/internal";
import type { HttpClientOptions, HttpServerOptions } from "@netrole/http";
import {
  HTTP_CLIENT_RULES,
  HTTP_SERVER_RULES,
  type HttpClientLimits,
  httpClientLimits,
  type HttpLimits,
  httpLimits,
} from "@netrole/http/internal";
import { INITIAL_WINDOW, MAX_31 } from "./frame.ts";

/** What both ends of an HTTP/2 connection take. */
export interface H2Options {
  /**
   * Bytes that the peer may send on a stream ahead of its reader. A stream can move this much in
   * each round trip, and holds this much while it is not read. @default 1 MiB
   */
  windowSize?: number;
  /**
   * How many resets, pings, settings and empty frames the peer may send at once. The allowance
   * refills in 10 s, and with useful work. Past it, the connection ends. @default 1000
   */
  maxControlFrames?: number;
}

/** What an HTTP/2 server takes. */
export interface H2ServerOptions extends HttpServerOptions, H2Options {
  /** The most streams that a client may have open at once. More are refused. @default 256 */
  maxStreams?: number;
}

/** What an HTTP/2 client takes. */
export interface H2ClientOptions extends HttpClientOptions, H2Options {}

const SHARED_RULES: Rules<H2Options> = {
  windowSize: is.between(INITIAL_WINDOW, MAX_31),
  maxControlFrames: is.between(10, MAX_31),
};

/** Rules for {@linkcode H2ServerOptions}. */
export const H2_SERVER_RULES: Rules<H2ServerOptions> = {
  ...HTTP_SERVER_RULES,
  ...SHARED_RULES,
  maxStreams: is.between(1, MAX_31),
};

/** Rules for {@linkcode H2ClientOptions}. */
export const H2_CLIENT_RULES: Rules<H2ClientOptions> = { ...HTTP_CLIENT_RULES, ...SHARED_RULES };

/** The bounds of either end, with their defaults filled in. */
export interface LinkLimits extends HttpClientLimits, Readonly<Required<H2Options>> {
  /** Bytes that the peer may send ahead of the readers of all streams together. */
  readonly connectionWindow: number;
  /** For the connection, and for each stream. */
  readonly buffers: Limits;
  /** Whether a peer that makes a window too large is borne with, as some gateways need. */
  readonly capsWindows?: boolean;
}

export interface ServerLimits extends LinkLimits, HttpLimits {
  readonly maxStreams: number;
}

function sharedLimits(options: H2Options): Required<H2Options> {
  const { windowSize = 1024 * 1024, maxControlFrames = 1000 } = options;
  return { windowSize, maxControlFrames };
}

export function serverLimits(options: H2ServerOptions): ServerLimits {
  const shared = sharedLimits(options);
  return {
    ...httpLimits(options),
    ...shared,
    maxStreams: options.maxStreams ?? 256,
    connectionWindow: Math.min(16 * shared.windowSize, MAX_31),
    buffers: createLimits({ ...options, throttle: true }),
  };
}

export function clientLimits(options: H2ClientOptions): LinkLimits {
  // A client chooses how many streams it has, and those that it reads later must not stop the rest.
  const own = { connectionWindow: MAX_31, buffers: createLimits(options) };
  return { ...httpClientLimits(options), ...sharedLimits(options), ...own };
}
