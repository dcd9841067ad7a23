import { ConnectionError } from "@netrole/core";
import type { ClientRequest, ClientResponse, ClientSession } from "@netrole/http/internal";
import type { DialTimings, Timings } from "./timings.ts";

/** A response's head, and how it came. */
export interface Arrival {
  /** The head, with its body still to be read. */
  readonly response: ClientResponse;
  /** The connection that brought it. */
  readonly connection: PooledConnection;
  /** How long each step took, up to the head. */
  readonly timings: Omit<Timings, "total">;
}

/** The failures of requests whose connection had carried another before, and takes no more. */
export const onSpentConnection: WeakSet<ConnectionError> = new WeakSet();

const NO_DIAL: DialTimings = { dns: 0, connect: 0, tls: 0 };
/** Milliseconds with no response, after which a failed request casts doubt on its connection. */
const SUSPECT_AFTER = 10_000;

/** A connection that keeps the process alive only while something is awaited from it. */
export class PooledConnection {
  /** The connection itself. */
  readonly session: ClientSession;
  /** How many requests it has been given. */
  requests = 0;
  /** Whether its pool counts it among those that may have room. */
  listed = false;
  readonly #dial: DialTimings;
  #holds = 0;
  /** When the first request since the last response was sent. */
  #unansweredSince: number | undefined;

  /** Takes `session` over. Its first request is charged with the timings in `dial`. */
  constructor(session: ClientSession, dial: DialTimings) {
    this.session = session;
    this.#dial = dial;
    session.unref();
  }

  /** Sends a request. Its place in the session's capacity is taken before this returns. */
  async send(request: ClientRequest): Promise<Arrival> {
    const { context } = this.session.wsi;
    const reused = this.requests++ > 0;
    const start = context.now();
    this.#unansweredSince ??= start;
    let response: ClientResponse;
    this.#count(1);
    try {
      response = await this.session.send(request);
    } catch (error) {
      if (reused && !this.session.reusable && error instanceof ConnectionError) {
        onSpentConnection.add(error);
      }
      // Giving up resets only an HTTP/2 stream, so a route that has died would take every request.
      const silence = context.now() - (this.#unansweredSince ?? Infinity);
      if (silence >= SUSPECT_AFTER) this.session.close({ timeout: Infinity });
      throw error;
    } finally {
      this.#count(-1);
    }
    this.#unansweredSince = undefined;
    const { dns, connect, tls } = reused ? NO_DIAL : this.#dial;
    const timings = { reused, dns, connect, tls, firstByte: context.now() - start };
    return { response, connection: this, timings };
  }

  /** Keeps the process alive until `awaited` settles. */
  async hold<Value>(awaited: Promise<Value>): Promise<Value> {
    this.#count(1);
    try {
      return await awaited;
    } finally {
      this.#count(-1);
    }
  }

  #count(change: 1 | -1): void {
    if (this.#holds === 0) this.session.ref();
    if ((this.#holds += change) === 0) this.session.unref();
  }
}
