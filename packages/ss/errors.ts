import { NetroleError } from "@netrole/core";

/** Why a stream, or one thing that it was asked to do, failed. */
export type StreamErrorCode =
  | "unknown_stream_type"
  | "unknown_metadata"
  | "invalid_metadata"
  | "no_binding"
  | "missing_blob"
  | "auth_failed"
  | "refused"
  | "retries_failed"
  | "interrupted"
  | "timeout"
  | "too_large"
  | "proxy_error"
  | "destroyed";

/** A stream failed. Its `cause` is the connection's own error, where there was one. */
export class StreamError extends NetroleError<StreamErrorCode> {
  /** The response's status, if an HTTP server refused. */
  readonly status: number | undefined;

  /** Makes an error whose `message` names the cause and the way out. */
  constructor(
    code: StreamErrorCode,
    message: string,
    options?: ErrorOptions & { status?: number },
  ) {
    super(code, message, options);
    this.status = options?.status;
  }
}
