import { NetroleError } from "@netrole/core";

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
