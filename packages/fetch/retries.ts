import { ConnectionError, type Context, Retry } from "@netrole/core";
import { type ClientResponse, fieldValue } from "@netrole/http/internal";
import type { RequestSettings } from "./options.ts";
import { onSpentConnection } from "./pooled_connection.ts";
import type { Outgoing } from "./outgoing.ts";

/** RFC 9110 §9.2.2. */
const IDEMPOTENT = ["GET", "HEAD", "OPTIONS", "PUT", "DELETE"];
const PASSING_STATUSES = [429, 502, 503, 504];
const LOST = ["reset", "closed_early", "done"];
/** How often a request moves to another connection at once, outside the retry policy. */
const MAX_MOVES = 10;
/** A server that takes so many requests on a connection turns the rest of a burst away each time. */
const MAX_DISPLACEMENTS = 1000;

/** Decides whether one fetch tries again. Each answer is the milliseconds to wait, or nothing. */
export class Retries {
  readonly #context: Context;
  readonly #policy: Retry | undefined;
  readonly #maxRetryAfter: number;
  #moves = 0;
  #displacements = 0;

  constructor(context: Context, { retry, maxRetryAfter }: RequestSettings) {
    this.#context = context;
    this.#policy = retry ? new Retry(retry) : undefined;
    this.#maxRetryAfter = maxRetryAfter;
  }

  afterError(request: Outgoing, error: unknown): number | undefined {
    if (!(error instanceof ConnectionError)) return undefined;
    const { body } = request;
    if (error.code === "not_sent") {
      const intact = !(body instanceof ReadableStream && body.locked);
      const allowed = onSpentConnection.has(error)
        ? this.#displacements++ < MAX_DISPLACEMENTS
        : this.#moves++ < MAX_MOVES;
      return intact && allowed ? 0 : undefined;
    }
    if (!this.#policy || !isRepeatable(request)) return undefined;
    const lost = LOST.includes(error.code);
    // The server closed an idle connection just as the request left (RFC 9112 §9.3.1).
    if (lost && onSpentConnection.has(error) && this.#moves++ < MAX_MOVES) return 0;
    return lost || error.code === "refused" ? this.#policy.next() : undefined;
  }

  afterResponse(request: Outgoing, { status, fields }: ClientResponse): number | undefined {
    if (!PASSING_STATUSES.includes(status) || !isRepeatable(request)) return undefined;
    const after = fieldValue(fields, "retry-after") ?? "";
    // A date is taken against the server's own clock, which may differ from ours.
    const now = parseDate(fieldValue(fields, "date") ?? "") || this.#context.date();
    const asked = (/^\d+$/.test(after) ? Number(after) * 1000 : parseDate(after) - now) || 0;
    const wait = asked > this.#maxRetryAfter ? undefined : this.#policy?.next();
    return wait === undefined ? undefined : Math.max(wait, asked);
  }
}

function isRepeatable({ method, body }: Outgoing): boolean {
  return IDEMPOTENT.includes(method) && !(body instanceof ReadableStream);
}

/** Every form of HTTP-date is in GMT, though asctime's does not say so (RFC 9110 §5.6.7). */
function parseDate(text: string): number {
  return /^[A-Z][a-z]{2}/.test(text) ? Date.parse(text.replace(/(?: GMT)?$/, " GMT")) : NaN;
}
