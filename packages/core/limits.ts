import { UsageError } from "./errors.ts";
import { is, type Rules } from "./options.ts";

/** The bounds on a connection's unsent bytes. Every role takes these options. */
export interface BackpressureOptions {
  /** Above this many unsent bytes the connection is congested. @default 256 KiB */
  highWatermark?: number;
  /** Congestion ends at this many unsent bytes. @default a quarter of `highWatermark` */
  lowWatermark?: number;
  /**
   * A write with more than this many bytes already unsent closes the connection. The largest write
   * of 64 KiB or more is not counted, so one message of any size gets through. @default 32 MiB
   */
  maxBuffered?: number;
  /** The connection closes if the peer takes none of the waiting bytes for this long. @default 60000 */
  sendTimeout?: number;
}

/** What a role decides about its connections' buffers, beside what its users may. */
export interface LimitOptions extends BackpressureOptions {
  /**
   * Stop reading while congested. Servers should and clients should not: if both ends did, they
   * would wait for each other. @default false
   */
  throttle?: boolean;
  /** The most bytes that the role may leave unconsumed while it is reading. @default 1 MiB */
  maxUnread?: number;
  /** Milliseconds that a close waits for the peer's, as its late bytes would reset it. @default 5000 */
  linger?: number;
}

/** A connection's bounds. Make one with {@linkcode createLimits} and share it between many. */
export type Limits = Readonly<Required<LimitOptions>>;

/** Rules for {@linkcode BackpressureOptions}. */
export const BACKPRESSURE_RULES: Rules<BackpressureOptions> = {
  highWatermark: is.count,
  lowWatermark: is.count,
  maxBuffered: is.count,
  sendTimeout: is.duration,
};

/** Fills in the defaults, and checks that the bounds are in order. */
export function createLimits(options: LimitOptions = {}): Limits {
  const {
    highWatermark = Math.min(256 * 1024, options.maxBuffered ?? Infinity),
    lowWatermark = Math.floor(highWatermark / 4),
    maxBuffered = Math.max(32 * 1024 * 1024, highWatermark),
    sendTimeout = 60_000,
    throttle = false,
    maxUnread = 1024 * 1024,
    linger = 5000,
  } = options;
  if (lowWatermark > highWatermark || highWatermark > maxBuffered) {
    throw new UsageError(
      "invalid_option",
      `"lowWatermark" (${lowWatermark}), "highWatermark" (${highWatermark}) and ` +
        `"maxBuffered" (${maxBuffered}) must each be no more than the next.`,
    );
  }
  return { highWatermark, lowWatermark, maxBuffered, sendTimeout, throttle, maxUnread, linger };
}
