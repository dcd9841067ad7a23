import { UsageError } from "@netrole/core";
import { type ClientResponse, sourceOf } from "@netrole/http/internal";

/** Milliseconds for each step of the last request that a fetch made. A step not taken is 0. */
export interface Timings {
  /** Whether its connection had carried a request before, so that it took no step to make one. */
  readonly reused: boolean;
  /** Looking the host up. */
  readonly dns: number;
  /** Connecting, with any proxy's tunnel. */
  readonly connect: number;
  /** The TLS handshake. */
  readonly tls: number;
  /** From handing the request to its connection, until the response's head had come. */
  readonly firstByte: number;
  /** From the call of `fetch` until that head, with all waits, redirects and retries. */
  readonly total: number;
}

export type DialTimings = Pick<Timings, "dns" | "connect" | "tls">;

export const recorded: WeakMap<ClientResponse, Timings> = new WeakMap();

/** How long each step took, for a response that this package gave. */
export function timings(response: Response): Timings {
  const source = sourceOf(response);
  const found = source && recorded.get(source);
  if (found) return found;
  throw new UsageError("invalid_argument", "That response did not come from @netrole/fetch.");
}
