import { type DrainOptions, formatAddress, type Role, UsageError, type Wsi } from "@netrole/core";
import {
  checkOptions,
  DRAIN_RULES,
  is,
  onAbort,
  pickOptions,
  type Rules,
} from "@netrole/core/internal";
import { type Adoptable, listen } from "@netrole/net";
import type { DirectStreams } from "../create_streams.ts";
import { parseAddress, refuseBeside } from "./address.ts";
import { type AccessOptions, Gate } from "./gate.ts";
import { LINE_RULES, type LineTiming } from "./line.ts";
import { LineKeeper } from "./line_keeper.ts";
import { type Onward, Session } from "./session.ts";

/** Options for {@linkcode serveProxy}. */
export interface ServeProxyOptions extends AccessOptions, LineTiming {
  /** What `createStreams` gave. Its context runs the proxy, and closing the proxy leaves it open. */
  streams: Pick<DirectStreams, "context" | "blobs">;
  /** A socket's path, `@name` or `host:port`, where the port may be 0. @default "@proxy.ss.lws" */
  address?: string;
  /** In place of `address`: one byte stream to one client, such as `{ file, baudRate }`. */
  line?: Adoptable;
  /** The most streams at once on a socket. Further links are reset. @default 4096 */
  maxStreams?: number;
  /** Closes the proxy when it aborts. */
  signal?: AbortSignal;
}

/** A running proxy. Disposing it closes it. */
export interface StreamProxy extends AsyncDisposable {
  /** Where it listens, as `connectProxy` takes it. It is empty on a line. */
  readonly address: string;
  /** Resolves once it has closed. */
  readonly finished: Promise<void>;
  /** Stops, once transactions have finished; a line is reset at once. Clients await the next proxy. */
  close(options?: DrainOptions): Promise<void>;
  /** Lets it keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while it waits for clients. */
  unref(): void;
}

const RULES: Rules<ServeProxyOptions> = {
  ...LINE_RULES,
  streams: is.object,
  address: is.string,
  line: is.either(is.object, is.count),
  maxStreams: is.count,
  signal: is.object,
  users: is.either(is.oneOf("any"), is.listOf(is.between(0, 2 ** 32 - 1))),
  tls: is.object,
  allowRemote: is.boolean,
};

/** Holds a connection still while the gate decides. */
const waiting: Role = { name: "ss-proxy", open: (wsi) => wsi.pause(), data: () => 0 };

/** Carries the streams of `streams` for other processes. By default only its own user gets in. */
export async function serveProxy(options: ServeProxyOptions): Promise<StreamProxy> {
  checkOptions("serveProxy", options, RULES);
  const { streams, signal, line } = options;
  if (!(streams && "openBackend" in streams)) {
    throw new UsageError("invalid_option", 'serveProxy: "streams" must come from createStreams.');
  }
  signal?.throwIfAborted();
  const serve = (wsi: Wsi): void => {
    wsi.become(Session.role, new Session(wsi, streams as unknown as Onward));
  };
  const proxy = line === undefined ? await onSocket(options, serve) : onLine(options, line, serve);
  proxy.finished.then(onAbort(signal, () => proxy.close()));
  return proxy;
}

async function onSocket(
  options: ServeProxyOptions,
  serve: (wsi: Wsi) => void,
): Promise<StreamProxy> {
  const { streams: { context }, tls, maxStreams: maxConnections = 4096 } = options;
  refuseBeside("serveProxy", "a socket", pickOptions<LineTiming>(options, LINE_RULES));
  const gate = new Gate(options);
  const accept = (wsi: Wsi): void => {
    wsi.become(waiting, undefined);
    gate.objection(wsi).then((objection) => {
      if (objection === undefined) return serve(wsi);
      context.log[gate.isOpen ? "warn" : "debug"](`The proxy turned a client away: ${objection}.`);
      wsi.abort();
    }, (error) => {
      context.report(error, "the proxy's check of a client");
      wsi.abort();
    });
  };
  const roles = [{ name: "ss-proxy", bind: () => ({ accept }) }];
  const endpoint = parseAddress("serveProxy", options.address);
  const listener = await listen({ ...endpoint, context, tls, maxConnections, roles });
  try {
    await gate.open(listener);
  } catch (error) {
    await listener.close();
    throw error;
  }
  return {
    address: formatAddress(listener.address),
    finished: listener.finished,
    close: (drain) => listener.close(drain),
    ref: () => listener.ref(),
    unref: () => listener.unref(),
    [Symbol.asyncDispose]: () => listener.close(),
  };
}

function onLine(
  options: ServeProxyOptions,
  source: Adoptable,
  serve: (wsi: Wsi) => void,
): StreamProxy {
  const { streams, address, users, tls, allowRemote, maxStreams } = options;
  refuseBeside("serveProxy", "a line", { address, users, tls, allowRemote, maxStreams });
  const line = new LineKeeper(streams.context, source, options, serve);
  return {
    address: "",
    finished: line.finished,
    close(drain = {}): Promise<void> {
      checkOptions("close", drain, DRAIN_RULES);
      return line.close();
    },
    ref: () => line.setRef(true),
    unref: () => line.setRef(false),
    [Symbol.asyncDispose]: () => line.close(),
  };
}
