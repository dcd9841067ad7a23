import { NetroleError } from "@netrole/core";

/** A request failed for a reason other than its connection, which gives a `ConnectionError`. */
export class FetchError extends NetroleError<
  | "timeout"
  | "queue_full"
  | "too_many_redirects"
  | "bad_redirect"
  | "bad_encoding"
  | "too_large"
> {}

export function badEncoding(coding: string, why: string, options?: ErrorOptions): FetchError {
  return new FetchError(
    "bad_encoding",
    `The response's body is not valid ${coding}: ${why}`,
    options,
  );
}
