import { type CloseReason, ConnectionError, type Fault, UsageError } from "@netrole/core";
import { concatBytes, EMPTY, encodeUtf8, utf8Length } from "@netrole/core/internal";
import { CloseCode, isWireCode, violation } from "./errors.ts";
import { MAX_CONTROL_PAYLOAD } from "./frame.ts";
import type { CloseInfo } from "./socket.ts";
import { decodeText } from "./utf8.ts";

/** A closing handshake, from the first end's decision to close (RFC 6455 §7). */
export class Closing {
  readonly code: number;
  readonly reason: string;
  sent = false;
  received = false;
  /** Whether earlier messages were still going out when the close timeout was last set. */
  sending = false;
  /** Set if this end is closing because something went wrong. */
  failure: { fault: Fault; error: Error } | undefined;

  constructor(code: number, reason: string) {
    this.code = code;
    this.reason = reason;
  }

  /** The close that a caller asks for. */
  static requested(code: number, reason: string): Closing {
    if (!isWireCode(code)) {
      const message = `${code} cannot be sent as a close code. Use 1000, or 3000 to 4999.`;
      throw new UsageError("invalid_argument", message);
    }
    if (typeof reason !== "string" || utf8Length(reason) > MAX_CONTROL_PAYLOAD - 2) {
      throw new UsageError("invalid_argument", "A close reason must be text of up to 123 bytes.");
    }
    return new Closing(code, reason);
  }

  /** The close in a peer's frame. It throws a `ProtocolError`. */
  static parse(payload: Uint8Array): Closing {
    if (payload.length === 0) return new Closing(CloseCode.noStatus, "");
    const code = (payload[0] << 8) | payload[1];
    if (payload.length === 1 || !isWireCode(code)) throw violation("The close code is not valid.");
    return new Closing(code, decodeText(payload, 2, payload.length));
  }

  /** The payload of this end's close frame. */
  get payload(): Uint8Array {
    if (this.code === CloseCode.noStatus) return EMPTY;
    const code = Uint8Array.of(this.code >> 8, this.code);
    return this.reason === "" ? code : concatBytes([code, encodeUtf8(this.reason)]);
  }
}

/** What the user is told, once the connection has closed for `reason`. */
export function closeInfo(closing: Closing | undefined, reason: CloseReason): CloseInfo {
  if (closing?.failure || (closing?.sent && closing.received)) {
    const { code, reason, failure } = closing;
    return {
      code,
      reason,
      clean: !failure,
      fault: failure?.fault ?? "none",
      error: failure?.error,
    };
  }
  const cause = reason.fault === "none" ? VANISHED : reason;
  const { message, fault } = cause;
  const error = new ConnectionError(cause);
  return { code: CloseCode.abnormal, reason: message, clean: false, fault, error };
}

const VANISHED: CloseReason = {
  code: "closed_early",
  fault: "peer",
  message: "The peer closed the connection without a close frame.",
};
