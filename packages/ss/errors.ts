import { NetroleError } from "@netrole/core";
import { nearest } from "@netrole/core/internal";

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

/** A sentence that points from a name that does not exist to those that do. */
export function hint(name: string, names: readonly string[]): string {
  const guess = nearest(name, names);
  if (guess) return `Did you mean "${guess}"?`;
  return names.length === 0 ? "It has none." : `It has ${names.slice(0, 20).join(", ")}.`;
}
