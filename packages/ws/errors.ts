import { NetroleError } from "@netrole/core";

/** The close codes that Netrole itself sends or reports (RFC 6455 §7.4.1). */
export const CloseCode = {
  normal: 1000,
  goingAway: 1001,
  protocolError: 1002,
  unsupportedData: 1003,
  // These two only report a missing code to the application; they are never sent.
  noStatus: 1005,
  abnormal: 1006,
  invalidData: 1007,
  tooBig: 1009,
  internalError: 1011,
} as const;

/** Whether a code may be in a close frame (RFC 6455 §7.4, and the IANA registry). */
export function isWireCode(code: number): boolean {
  return Number.isInteger(code) &&
    ((code >= 1000 && code <= 1014 && (code < 1004 || code > 1006)) ||
      (code >= 3000 && code < 5000));
}

/** The peer broke the protocol or passed a limit. */
export class ProtocolError extends NetroleError<"protocol_error" | "too_large"> {
  /** The code that the connection was closed with. */
  readonly closeCode: number;

  /** Makes the error. Its message fits in a close frame. */
  constructor(closeCode: number, message: string) {
    super(closeCode === CloseCode.tooBig ? "too_large" : "protocol_error", message);
    this.closeCode = closeCode;
  }
}

/** The error for a frame that RFC 6455 does not allow. */
export function violation(message: string): ProtocolError {
  return new ProtocolError(CloseCode.protocolError, message);
}

/** The error for text that is not UTF-8. */
export function badText(): ProtocolError {
  return new ProtocolError(CloseCode.invalidData, "The text is not valid UTF-8.");
}

/** The error for a message past `limit`. */
export function tooBig(limit: number): ProtocolError {
  const message = `The message is over ${limit} bytes. "maxMessageSize" sets the limit.`;
  return new ProtocolError(CloseCode.tooBig, message);
}

/** The server's answer to the handshake was a refusal, or not a valid acceptance. */
export class HandshakeError extends NetroleError<"handshake_refused" | "bad_handshake"> {
  /** The answer's status. */
  readonly status: number;
  /** The answer's headers. */
  readonly headers: Headers;
  /** The first 64 KiB of the answer's body, as text. */
  readonly body: string;

  /** Makes the error for an answer. */
  constructor(
    code: HandshakeError["code"],
    message: string,
    answer: { status: number; headers: Headers; body: string },
  ) {
    super(code, message);
    this.status = answer.status;
    this.headers = answer.headers;
    this.body = answer.body;
  }
}
