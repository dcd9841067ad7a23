import { type CloseReason, ConnectionError, NetroleError } from "@netrole/core";

/**
 * A client could not do what it was asked, for a reason that MQTT has no code for.
 *
 * - `closed`: the client or channel closed first.
 * - `queue_full`: too many messages already wait to be sent.
 * - `session_lost`: the broker forgot a QoS 2 message, which may or may not have been delivered.
 * - `timeout`: a request got no response.
 */
export class ClientError
  extends NetroleError<"closed" | "queue_full" | "session_lost" | "timeout"> {}

/**
 * What a call rejects with when its connection ends. Our own errors and those of the user's code
 * pass as they are. The system's differ from driver to driver, so they are only ever the `cause`.
 */
export function errorFor(reason: CloseReason): Error {
  const { cause, fault } = reason;
  const known = cause instanceof NetroleError || (fault === "local" && cause instanceof Error);
  return known ? cause : new ConnectionError(reason);
}
