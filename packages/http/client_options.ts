import type { BackpressureOptions } from "@netrole/core";
import { BACKPRESSURE_RULES, is, type Rules } from "@netrole/core/internal";

/** What a client of any version of HTTP takes. */
export interface HttpClientOptions extends BackpressureOptions {
  /** The most bytes in a response's head, or in its trailers. @default 64 KiB */
  maxHeaderSize?: number;
  /** Milliseconds for a response's head to arrive, once the request is sent. @default 300000 */
  headerTimeout?: number;
  /** Milliseconds of silence while a response's body is awaited. @default 300000 */
  bodyTimeout?: number;
  /** Milliseconds that the connection is kept with no request on it. @default 60000 */
  idleTimeout?: number;
}

/** Rules for {@linkcode HttpClientOptions}. */
export const HTTP_CLIENT_RULES: Rules<HttpClientOptions> = {
  ...BACKPRESSURE_RULES,
  maxHeaderSize: is.between(256, 2 ** 24),
  headerTimeout: is.duration,
  bodyTimeout: is.duration,
  idleTimeout: is.duration,
};

/** The bounds of an HTTP client, with their defaults filled in. */
export type HttpClientLimits = Readonly<
  Record<"maxHeaderSize" | "headerTimeout" | "bodyTimeout" | "idleTimeout", number>
>;

/** A client's limits, with defaults for those that `options` leaves out. */
export function httpClientLimits(options: HttpClientOptions): HttpClientLimits {
  return {
    maxHeaderSize: options.maxHeaderSize ?? 64 * 1024,
    headerTimeout: options.headerTimeout ?? 300_000,
    bodyTimeout: options.bodyTimeout ?? 300_000,
    idleTimeout: options.idleTimeout ?? 60_000,
  };
}
