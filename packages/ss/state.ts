/** The states that libwebsockets names, without their `LWSSSCS_` prefix. */
export type StateName =
  | "CREATING"
  | "DISCONNECTED"
  | "UNREACHABLE"
  | "AUTH_FAILED"
  | "CONNECTED"
  | "CONNECTING"
  | "DESTROYING"
  | "POLL"
  | "ALL_RETRIES_FAILED"
  | "QOS_ACK_REMOTE"
  | "QOS_NACK_REMOTE"
  | "QOS_ACK_LOCAL"
  | "QOS_NACK_LOCAL"
  | "TIMEOUT"
  | "SERVER_TXN"
  | "SERVER_UPGRADE"
  | "EVENT_WAIT_CANCELLED"
  | "UPSTREAM_LINK_RETRY"
  | "SINK_JOIN"
  | "SINK_PART";

/** What a stream reports: a named state, or a number that the policy's `http_resp_map` gives. */
export type StreamState = StateName | number;

/** What is known about a state beyond its name. */
export interface StateDetail {
  /** With `CREATING`: the proxy is libwebsockets', which gives none of the other details. */
  readonly terse?: boolean;
  /** What went wrong, with a state that reports a failure. */
  readonly error?: Error;
  /** With `DISCONNECTED`, `UNREACHABLE` and `AUTH_FAILED`: it will connect again by itself. */
  readonly retrying?: boolean;
  /** With `CONNECTED`: the peer sends when it likes, and not only as part of a transaction. */
  readonly duplex?: boolean;
  /** With `CONNECTED`: the transaction waits for you to send a message, even an empty one. */
  readonly expectsMessage?: boolean;
  /** With an acknowledgement over HTTP: the response's status. */
  readonly status?: number;
  /** With `UPSTREAM_LINK_RETRY`: for how many milliseconds the proxy has been out of reach. */
  readonly waited?: number;
}

/** A detail that says nothing. */
export const NO_DETAIL: StateDetail = Object.freeze({});

/** The states in the order of their numbers on the wire, which start at 1. */
export const STATE_NAMES: readonly StateName[] = [
  "CREATING",
  "DISCONNECTED",
  "UNREACHABLE",
  "AUTH_FAILED",
  "CONNECTED",
  "CONNECTING",
  "DESTROYING",
  "POLL",
  "ALL_RETRIES_FAILED",
  "QOS_ACK_REMOTE",
  "QOS_NACK_REMOTE",
  "QOS_ACK_LOCAL",
  "QOS_NACK_LOCAL",
  "TIMEOUT",
  "SERVER_TXN",
  "SERVER_UPGRADE",
  "EVENT_WAIT_CANCELLED",
  "UPSTREAM_LINK_RETRY",
  "SINK_JOIN",
  "SINK_PART",
];

const ACKS = ["QOS_ACK_REMOTE", "QOS_NACK_REMOTE"] as const;

/**
 * The states that may follow each, beside `DESTROYING`, which may follow any. A state with no row
 * is an event: it can come at any time, and leaves the stream where it was.
 *
 * A C client of the proxy asserts on a move that libwebsockets' own table lacks, so every move
 * here is in that one too.
 */
export const NEXT: { readonly [State in StateName]?: readonly StateName[] } = {
  CREATING: ["CONNECTING"],
  CONNECTING: ["CONNECTED", "UNREACHABLE", "AUTH_FAILED", "DISCONNECTED"],
  CONNECTED: [...ACKS, "AUTH_FAILED", "DISCONNECTED"],
  QOS_ACK_REMOTE: [...ACKS, "DISCONNECTED"],
  QOS_NACK_REMOTE: [...ACKS, "DISCONNECTED"],
  DISCONNECTED: ["CONNECTING", "UNREACHABLE"],
  UNREACHABLE: ["CONNECTING", "ALL_RETRIES_FAILED"],
  AUTH_FAILED: ["CONNECTING", "ALL_RETRIES_FAILED"],
  ALL_RETRIES_FAILED: ["CONNECTING"],
  DESTROYING: [],
};

/** Whether `state` only tells of something, and leaves the stream where it was. */
export function isEvent(state: StreamState): boolean {
  return typeof state === "number" || NEXT[state] === undefined;
}

/** Whether a stream that is in `from`, or has yet to report anything, may report `to`. */
export function mayFollow(from: StateName | undefined, to: StreamState): boolean {
  if (from === "DESTROYING") return false;
  if (to === "DESTROYING" || isEvent(to)) return true;
  return from === undefined ? to === "CREATING" : NEXT[from]!.includes(to as StateName);
}

/** Whether a stream that is in `state` has a connection. */
export function isConnected(state: StateName | undefined): boolean {
  return state === "CONNECTED" || state === "QOS_ACK_REMOTE" || state === "QOS_NACK_REMOTE";
}
