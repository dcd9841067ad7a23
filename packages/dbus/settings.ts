import { type BackpressureOptions, createLimits, type Limits } from "@netrole/core";
import { BACKPRESSURE_RULES, is, pickOptions, type Rules } from "@netrole/core/internal";
import { MAX_MESSAGE_SIZE } from "./limits.ts";

/**
 * What both ends of a D-Bus connection can set. `maxBuffered` is 160 MiB by default, so that
 * messages can wait behind the largest one.
 */
export interface ConnectionOptions extends BackpressureOptions {
  /** Milliseconds that a call waits for its reply, unless it says otherwise. @default 25000 */
  callTimeout?: number;
  /** Calls that come while this many async handlers run get `LimitsExceeded`. @default 4096 */
  maxConcurrent?: number;
  /** Whether to agree to pass descriptors, where that is possible. @default true */
  descriptors?: boolean;
  /** The byte order of what is sent. Both are always understood. @default "little" */
  byteOrder?: "little" | "big";
}

export const CONNECTION_RULES: Rules<ConnectionOptions> = {
  ...BACKPRESSURE_RULES,
  callTimeout: is.duration,
  maxConcurrent: is.either(is.between(1, 2 ** 31), is.oneOf(Infinity)),
  descriptors: is.boolean,
  byteOrder: is.oneOf("little", "big"),
};

/** {@linkcode ConnectionOptions} with the defaults filled in. */
export interface Settings {
  /** Whether the peer is a message bus. */
  readonly onBus: boolean;
  readonly callTimeout: number;
  readonly maxConcurrent: number;
  readonly maxMessageSize: number;
  readonly descriptors: boolean;
  readonly little: boolean;
  readonly limits: Limits;
}

export function createSettings(
  options: ConnectionOptions & { maxMessageSize?: number },
  peer: "bus" | "server" | "client",
): Settings {
  const { callTimeout = 25_000, maxConcurrent = 4096, descriptors = true } = options;
  return {
    onBus: peer === "bus",
    callTimeout,
    maxConcurrent,
    maxMessageSize: options.maxMessageSize ?? MAX_MESSAGE_SIZE,
    descriptors,
    little: options.byteOrder !== "big",
    limits: createLimits({
      maxBuffered: Math.max(160 * 1024 * 1024, options.highWatermark ?? 0),
      ...pickOptions(options, BACKPRESSURE_RULES),
      throttle: peer === "client",
      maxUnread: MAX_MESSAGE_SIZE,
      // GDBus keeps its end open for as long as its program holds the connection.
      linger: 250,
    }),
  };
}
