import { ConnectionError, type Context, type DrainOptions, Sul } from "@netrole/core";
import { onAbort } from "@netrole/core/internal";
import type { ClientRequest } from "@netrole/http/internal";
import { FetchError } from "./errors.ts";
import { openSession } from "./open_session.ts";
import type { PoolOptions } from "./options.ts";
import { type Arrival, PooledConnection } from "./pooled_connection.ts";

/** A request that waits for a connection. Either call takes it out of the queue. */
interface Waiter {
  start(connection: PooledConnection): void;
  fail(error: unknown): void;
}

/** The connections to one origin, and the requests that wait for them, oldest first. */
export class OriginPool {
  readonly #url: URL;
  readonly #options: PoolOptions & { context: Context };
  readonly #emptied: () => void;
  readonly #connections = new Set<PooledConnection>();
  /** Those that may have room, the latest last. It is tried first, so that a surplus falls idle. */
  readonly #listed: PooledConnection[] = [];
  readonly #dials = new Set<AbortController>();
  readonly #waiters = new Set<Waiter>();
  /** Whether the next connection may be HTTP/2, so that one could serve all who wait. */
  #mayMultiplex: boolean;
  #due = false;

  /** `emptied` is called when it holds nothing. */
  constructor(url: URL, options: PoolOptions & { context: Context }, emptied: () => void) {
    this.#url = new URL(url.origin);
    this.#options = options;
    this.#emptied = emptied;
    this.#mayMultiplex = options.version ? options.version === "2" : url.protocol === "https:";
  }

  /** Sends a request on a connection with room, now or when there is one. */
  send(request: ClientRequest): Promise<Arrival> {
    const free = this.#waiters.size === 0 ? this.#roomiest() : undefined;
    return free ? free.send(request) : this.#wait(request);
  }

  #wait(request: ClientRequest): Promise<Arrival> {
    const { context, maxQueued = 10_000, queueTimeout = 300_000 } = this.#options;
    const { origin } = this.#url;
    const { promise, resolve, reject } = Promise.withResolvers<Arrival>();
    if (this.#waiters.size >= maxQueued) {
      const message =
        `${maxQueued} requests already wait for ${origin}. "maxQueued" sets the limit.`;
      return Promise.reject(new FetchError("queue_full", message));
    }
    const giveUp = (error: unknown): void => {
      waiter.fail(error);
      this.#dropDials();
      this.#advance();
    };
    const impatience = new Sul(context.scheduler, () => {
      const message = `No connection to ${origin} was free for ${queueTimeout} ms. Read or ` +
        `cancel each response's body, or raise "maxConnections" or "queueTimeout".`;
      giveUp(new FetchError("timeout", message));
    });
    let forget: (() => void) | undefined = undefined;
    const leave = (): void => {
      this.#waiters.delete(waiter);
      impatience.cancel();
      forget?.();
    };
    const waiter: Waiter = {
      start(connection: PooledConnection): void {
        leave();
        connection.send(request).then(resolve, reject);
      },
      fail(error: unknown): void {
        leave();
        reject(error);
      },
    };
    this.#waiters.add(waiter);
    this.#advance();
    if (this.#waiters.has(waiter)) {
      impatience.schedule(queueTimeout * 1000);
      forget = onAbort(request.signal, () => giveUp(request.signal!.reason));
    }
    return promise;
  }

  /** Closes each connection once its responses are complete, or when time is up. */
  async close(options: DrainOptions): Promise<void> {
    this.#dropDials();
    await Promise.all(
      Array.from(this.#connections, (it) => it.hold(it.session.close(options))),
    );
  }

  #advanceSoon(): void {
    if (this.#due || this.#waiters.size === 0) return;
    this.#due = true;
    queueMicrotask(() => {
      this.#due = false;
      this.#advance();
    });
  }

  #advance(): void {
    for (const waiter of this.#waiters) {
      const connection = this.#roomiest();
      if (!connection) break;
      waiter.start(connection);
    }
    const { maxConnections = 64, pipeline = 1 } = this.#options;
    const { size } = this.#waiters;
    const wanted = this.#mayMultiplex ? Math.min(size, 1) : Math.ceil(size / pipeline);
    let room = maxConnections - this.#dials.size;
    // One that only finishes its last responses must not stand in the way of its successor.
    for (const { session } of this.#connections) {
      if (session.reusable || session.version !== "2") room--;
    }
    for (; room > 0 && this.#dials.size < wanted; room--) this.#dial();
    if (size + this.#dials.size + this.#connections.size === 0) this.#emptied();
  }

  /** A dial whose request found another connection goes on, or a busy pool would never grow. */
  #dropDials(): void {
    if (this.#waiters.size > 0) return;
    for (const dial of this.#dials) dial.abort();
    this.#dials.clear();
  }

  #roomiest(): PooledConnection | undefined {
    const { pipeline = 1 } = this.#options;
    let best: PooledConnection | undefined;
    let most = 0;
    const listed = this.#listed;
    for (let at = listed.length - 1; at >= 0; at--) {
      const connection = listed[at];
      const { capacity, version } = connection.session;
      // None has more room than an idle one.
      if (version !== "2" && capacity >= pipeline) return connection;
      if (capacity > most) {
        best = connection;
        most = capacity;
      } else if (capacity === 0) {
        connection.listed = false;
        listed[at] = listed[listed.length - 1];
        listed.pop();
      }
    }
    return best;
  }

  #list(connection: PooledConnection): void {
    if (!connection.listed) this.#listed.push(connection);
    connection.listed = true;
  }

  #dial(): void {
    const dial = new AbortController();
    this.#dials.add(dial);
    openSession(this.#url, this.#options, dial.signal).then(({ session, timings }) => {
      if (!this.#dials.delete(dial)) return session.wsi.abort();
      const connection = new PooledConnection(session, timings);
      session.onCapacity = () => {
        this.#list(connection);
        this.#advanceSoon();
      };
      this.#list(connection);
      this.#mayMultiplex = session.version === "2";
      this.#connections.add(connection);
      this.#advance();
      session.closed.then((reason) => {
        this.#connections.delete(connection);
        // A server that closes each connection at once must not be dialled without end.
        if (connection.requests === 0) this.#fail(new ConnectionError(reason));
        else this.#advance();
      });
    }, (error) => this.#dials.delete(dial) && this.#fail(error));
  }

  /** With no other way to the server, all who wait would meet the same failure in turn. */
  #fail(error: unknown): void {
    const alone = this.#connections.size === 0;
    for (const waiter of this.#waiters) {
      waiter.fail(error);
      if (!alone) break;
    }
    this.#dropDials();
    this.#advance();
  }
}
