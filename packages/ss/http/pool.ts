import type { DialSettings } from "@netrole/net";
import type { ClientSession } from "@netrole/http/internal";
import { abortable } from "@netrole/core/internal";
import type { LinkHost } from "../client/binding.ts";
import type { Route } from "../client/route.ts";
import type { Stopwatch } from "../client/stopwatch.ts";
import type { StreamType } from "../policy/model.ts";

/** What differs between the versions of HTTP. */
export interface HttpVersion {
  /** Whether one connection carries many transactions at once. */
  readonly multiplexed: boolean;
  dial(url: URL, settings: DialSettings, type: StreamType): Promise<ClientSession>;
  /** What of a type, beside its route, a connection is set up by. */
  flavour(type: StreamType): string;
}

/** The most idle connections that are kept to one server. */
const MAX_IDLE = 64;

/** A connection, which keeps the process alive only while a stream that does is using it. */
export class Pooled {
  readonly session: ClientSession;
  /** How many transactions have it now. */
  users = 0;
  /** Whether it has carried a request, so that the server may be closing it as idle. */
  used = false;
  readonly #server: Server;
  #refs = 0;

  constructor(session: ClientSession, server: Server) {
    this.session = session;
    this.#server = server;
    session.unref();
  }

  hold(change: 1 | -1): void {
    this.#refs += change;
    if (this.#refs > 0) this.session.ref();
    else this.session.unref();
  }

  release(): void {
    if (--this.users > 0) return;
    const { idle } = this.#server;
    if (this.#server.shared === this) return;
    if (this.session.version !== "2" && this.session.reusable && idle.length < MAX_IDLE) {
      idle.push(this);
    } else this.session.close();
  }
}

/** The connections that go one way. */
interface Server {
  readonly all: Set<Pooled>;
  /** Over HTTP/1.1, those that nobody has. The last to be used is the first to be used again. */
  readonly idle: Pooled[];
  /** Over HTTP/2, the one that takes new transactions, and the dial for it. */
  shared?: Pooled;
  dialling?: Promise<Pooled>;
  dials: number;
}

/** The HTTP connections of all streams, which outlive the transactions on them. */
export class Pool {
  readonly #servers = new Map<string, Server>();
  readonly #closed = new AbortController();

  /** Takes a connection. Give it back with `release`. */
  take(
    host: LinkHost,
    version: HttpVersion,
    to: { readonly route: Route; readonly url: URL },
    stopwatch: Stopwatch | undefined,
  ): Pooled | Promise<Pooled> {
    const key = version.flavour(host.type) + to.route.key;
    let server = this.#servers.get(key);
    if (!server) this.#servers.set(key, server = { all: new Set(), idle: [], dials: 0 });
    let ready = server.shared;
    if (ready && !ready.session.reusable) ready = server.shared = undefined;
    for (let idle; !ready && (idle = server.idle.pop());) {
      if (idle.session.capacity > 0) ready = idle;
      else idle.session.close();
    }
    if (!ready) return this.#dial(host, version, to, stopwatch, key, server);
    ready.users++;
    return ready;
  }

  async close(): Promise<void> {
    this.#closed.abort();
    const all = [...this.#servers.values()].flatMap((server) => [...server.all]);
    await Promise.all(all.map(({ session }) => {
      session.ref();
      return session.close();
    }));
  }

  async #dial(
    host: LinkHost,
    version: HttpVersion,
    { route, url }: { readonly route: Route; readonly url: URL },
    stopwatch: Stopwatch | undefined,
    key: string,
    server: Server,
  ): Promise<Pooled> {
    const tidy = (): void => {
      if (server.dials + server.all.size === 0) this.#servers.delete(key);
    };
    const dial = async (signal: AbortSignal): Promise<Pooled> => {
      server.dials++;
      try {
        const settings = { ...stopwatch?.watch(route) ?? route.settings, signal };
        const session = await version.dial(url, settings, host.type);
        const pooled = new Pooled(session, server);
        server.all.add(pooled);
        if (version.multiplexed) server.shared = pooled;
        session.closed.then(() => {
          server.all.delete(pooled);
          if (server.idle.includes(pooled)) server.idle.splice(server.idle.indexOf(pooled), 1);
          tidy();
        });
        return pooled;
      } finally {
        server.dials--;
        server.dialling = undefined;
        tidy();
      }
    };
    // A dial that others may be waiting for must outlast the stream that began it.
    const pooled = version.multiplexed
      ? await abortable(server.dialling ??= dial(this.#closed.signal), host.signal)
      : await dial(host.signal);
    pooled.users++;
    return pooled;
  }
}
