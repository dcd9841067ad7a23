import { NetroleError } from "./errors.ts";

/** Whose fault it was that a connection ended. */
export type Fault = "none" | "peer" | "local" | "network";

/** Why a connection ended. */
export interface CloseReason {
  /** A stable name, such as `done`, `timeout`, `reset` or `protocol_error`. */
  readonly code: string;
  /** Whose fault it was. */
  readonly fault: Fault;
  /** The cause in words. */
  readonly message: string;
  /** The error behind it, if there was one. */
  readonly cause?: unknown;
}

/** An operation failed because its connection could not be made, or ended. */
export class ConnectionError extends NetroleError {
  /** Whose fault it was. */
  readonly fault: Fault;

  /** Makes the error that stands for `reason`. */
  constructor(reason: CloseReason) {
    super(reason.code, reason.message, "cause" in reason ? { cause: reason.cause } : undefined);
    this.fault = reason.fault;
  }
}

/** Both ends finished in good order. */
export const DONE: CloseReason = {
  code: "done",
  fault: "none",
  message: "The connection was closed in good order.",
};

/** This end cut the connection on purpose. */
export const ABORTED: CloseReason = {
  code: "aborted",
  fault: "local",
  message: "The connection was cut by this end.",
};

/** The peer cut the connection. */
export const RESET: CloseReason = {
  code: "reset",
  fault: "peer",
  message: "The peer reset the connection.",
};

/** The peer took too long over `what`, which the option called `option` allows `limit` ms for. */
export function timedOut(what: string, option: string, limit: number): CloseReason {
  const message = `Timed out after ${limit} ms waiting for ${what}. "${option}" sets the limit.`;
  return { code: "timeout", fault: "peer", message };
}
