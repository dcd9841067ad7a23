import { NetroleError } from "@netrole/core";

/** A peer's message broke HTTP or passed a limit. */
export class HttpError extends NetroleError<"bad_message" | "too_large" | "unsupported"> {
  /** The status with which a server refuses such a request. */
  readonly status: number;

  /** Makes the error that a server answers with `status`. */
  constructor(status: number, message: string) {
    const tooLarge = status === 413 || status === 414 || status === 431;
    super(tooLarge ? "too_large" : status === 400 ? "bad_message" : "unsupported", message);
    this.status = status;
  }
}

/** The error for a request body past `limit`. */
export function bodyTooLarge(limit: number): HttpError {
  return new HttpError(413, `The body is over ${limit} bytes. "maxBodySize" sets the limit.`);
}

/** A form is malformed, of an unknown type, or past a limit. A server answers with its `status`. */
export class FormError extends HttpError {}
