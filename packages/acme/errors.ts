import { NetroleError } from "@netrole/core";

/** A certificate could not be obtained or kept. */
export class AcmeError extends NetroleError<
  "refused" | "challenge_failed" | "bad_response" | "timeout" | "storage" | "closed"
> {
  /** Milliseconds that the authority asked to be left alone for, if it did. */
  retryAfter?: number;
}
