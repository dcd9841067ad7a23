import { StreamError } from "./errors.ts";
import type { StateDetail } from "./state.ts";

/** The error that stands for a state, for whoever awaits the stream. */
export function failureOf(
  type: string,
  state: "ALL_RETRIES_FAILED" | "QOS_NACK_REMOTE",
  { error: cause, status }: StateDetail,
): StreamError {
  const why = cause ? ` ${cause.message}` : "";
  if (state === "ALL_RETRIES_FAILED") {
    return new StreamError("retries_failed", `"${type}" is out of retries.${why}`, {
      cause,
      status,
    });
  }
  const how = status ? ` with status ${status}` : "";
  return new StreamError("refused", `"${type}" was refused${how}.${why}`, { cause, status });
}

/** The error for a message that will never be completed. */
export function interrupted(type: string): StreamError {
  return new StreamError(
    "interrupted",
    `"${type}" lost its connection in the middle of a message.`,
  );
}

/** The error for asking something of a stream that is gone. */
export function destroyed(type: string): StreamError {
  return new StreamError("destroyed", `The stream "${type}" takes no more: it was closed.`);
}
