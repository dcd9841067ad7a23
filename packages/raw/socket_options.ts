import {
  type BackpressureOptions,
  type CloseReason,
  createLimits,
  type Limits,
  UsageError,
} from "@netrole/core";
import { BACKPRESSURE_RULES, is, type Rules } from "@netrole/core/internal";
import { chunks, type Framing } from "./framing.ts";
import { isPriority, type PriorityOptions } from "./priorities.ts";
import { RATE_RULES, type RateOptions } from "./rate_limit.ts";
import type { Socket } from "./socket.ts";

/** What happens on a socket. A handler that throws or rejects ends its own socket only. */
export interface SocketHandlers<Message = Uint8Array, Data = unknown> {
  /** The connection is open. If this is async, the `message` handler waits for it. */
  open?(socket: Socket<Message, Data>): unknown;
  /** A message arrived. If this is async, reading pauses until it settles. */
  message?(socket: Socket<Message, Data>, message: Message): unknown;
  /** The peer will send no more. Having this handler turns `halfOpen` on. */
  end?(socket: Socket<Message, Data>): unknown;
  /** The unsent bytes passed `highWatermark`, and have now fallen to `lowWatermark`. */
  drain?(socket: Socket<Message, Data>): unknown;
  /** `readTimeout` has passed, and starts again. Without this, the socket closes. */
  timeout?(socket: Socket<Message, Data>): unknown;
  /** Its listener or context is shutting down: finish and close. Without this, it closes. */
  shutdown?(socket: Socket<Message, Data>): unknown;
  /** The connection is gone. This is called exactly once. */
  close?(socket: Socket<Message, Data>, reason: CloseReason): unknown;
}

/** How a socket behaves, however it came about. */
export interface SocketOptions<Message = Uint8Array, Data = unknown>
  extends SocketHandlers<Message, Data>, BackpressureOptions, RateOptions, PriorityOptions {
  /** How the stream is cut into messages, such as `lines()`. @default chunks as they come */
  framing?: Framing<Message>;
  /** Stay open for sending after the peer's end, until `end` or `close`. @default false */
  halfOpen?: boolean;
  /** Milliseconds that the peer may stay silent while the socket reads. @default Infinity */
  readTimeout?: number;
  /** Without `framing`, a chunk has at least this many bytes, but for the last. @default 1 */
  readLowWatermark?: number;
  /**
   * Reading stops while this many bytes wait for `read`. Without `framing`, it is also the most
   * bytes in a chunk. @default 256 KiB
   */
  readHighWatermark?: number;
  /** Hand `message` a view that is valid during the call only, and save a copy. @default false */
  borrow?: boolean;
}

/** Rules for {@linkcode SocketOptions}. */
export const SOCKET_RULES: Rules<SocketOptions> = {
  ...BACKPRESSURE_RULES,
  ...RATE_RULES,
  open: is.function,
  message: is.function,
  end: is.function,
  drain: is.function,
  timeout: is.function,
  shutdown: is.function,
  close: is.function,
  priority: isPriority,
  framing: (value) => (value as Framing<unknown>)?.measure ? undefined : "a framing, as lines() is",
  halfOpen: is.boolean,
  readTimeout: is.duration,
  readLowWatermark: is.between(1, 2 ** 30),
  readHighWatermark: is.between(1, 2 ** 30),
  borrow: is.boolean,
};

/** Options with their defaults filled in, which all of a server's sockets share. */
export interface SocketConfig<Message, Data> {
  readonly options: SocketOptions<Message, Data>;
  readonly framing: Framing<Message>;
  readonly limits: Limits;
  readonly readHighWatermark: number;
}

/** Fills in options that have been checked one by one, and refuses those that clash. */
export function configure<Message, Data>(
  options: SocketOptions<Message, Data>,
  side: "server" | "client",
): SocketConfig<Message, Data> {
  const { readLowWatermark: low = 1, readHighWatermark = Math.max(256 * 1024, low) } = options;
  const clash = low > readHighWatermark
    ? '"readLowWatermark" must be no more than "readHighWatermark".'
    : low > 1 && options.framing
    ? '"readLowWatermark" does not go with "framing", which decides when a message is whole.'
    : options.borrow && !options.message
    ? '"borrow" needs a "message" handler.'
    : options.end && options.halfOpen === false
    ? 'An "end" handler needs "halfOpen".'
    : undefined;
  if (clash) throw new UsageError("invalid_option", clash);
  return {
    options,
    framing: options.framing ?? chunks(low, readHighWatermark) as Framing<Message>,
    limits: createLimits({ ...options, throttle: side === "server", maxUnread: Infinity }),
    readHighWatermark,
  };
}
