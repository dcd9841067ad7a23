import type { CloseReason } from "./close_reason.ts";
import type { Wsi } from "./wsi.ts";

/**
 * One wire protocol. A role is handed bytes and time and writes bytes to its wsi; it does no I/O.
 * One role object serves many connections, and keeps what it knows of each in `wsi.data`.
 *
 * The core never calls a role from inside `write`, `close`, `abort` or `resume`. A callback that
 * throws is reported, and ends its own connection only.
 */
export interface Role<Data = unknown> {
  /** The name for logs. */
  readonly name: string;

  /** The connection is established, or has just changed to this role. */
  open?(wsi: Wsi<Data>): void;

  /**
   * Bytes arrived. Return how many were consumed: the core keeps the rest, and offers it again
   * when more arrives, after `resume`, or to the next role. Stop early once `wsi.reading` is false.
   *
   * `bytes` is valid during the call only. The role may overwrite the part that it consumes.
   */
  data(wsi: Wsi<Data>, bytes: Uint8Array): number;

  /** The peer will send no more, and all that it sent was offered. Without this, the wsi closes. */
  end?(wsi: Wsi<Data>): void;

  /** Congestion is over, or `requestWritable` was called and there is room. */
  writable?(wsi: Wsi<Data>): void;

  /** The time given to `setTimeout` has passed. Without this, the wsi is aborted. */
  timeout?(wsi: Wsi<Data>): void;

  /** The listener or context is shutting down: finish up and close. Without this, the wsi closes. */
  drain?(wsi: Wsi<Data>): void;

  /** The connection is gone. This is called exactly once, on the role that it then has. */
  closed?(wsi: Wsi<Data>, reason: CloseReason): void;
}
