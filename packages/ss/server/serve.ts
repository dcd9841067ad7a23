import { isIP } from "node:net";
import {
  type Address,
  type Context,
  type DrainOptions,
  type Service,
  Sul,
  UsageError,
} from "@netrole/core";
import {
  checkOptions,
  DRAIN_RULES,
  is,
  onAbort,
  pickOptions,
  type Rules,
} from "@netrole/core/internal";
import { h1 } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import type { Exchange } from "@netrole/http";
import { defaultContext, listen, type Listener, type ListenSettings } from "@netrole/net";
import { LISTEN_SETTING_RULES } from "@netrole/net/internal";
import { type WebSocketProtocol, ws } from "@netrole/ws";
import { StreamError } from "../errors.ts";
import type { Policy, StreamType, StreamTypes } from "../policy/model.ts";
import { quote, suggest } from "../policy/problems.ts";
import { ACCEPT_RULES, Acceptor } from "./accepted.ts";
import { rawStreams } from "./raw_peer.ts";
import type { AcceptOptions } from "./server_stream.ts";
import { openSink } from "./sink.ts";
import { transact } from "./transaction.ts";
import { bindVhost, type Bound } from "./vhost_streams.ts";
import { streamProtocol } from "./ws_peer.ts";

/** Options for {@linkcode serve}. Where to listen, and with what certificate, overrule the policy. */
export interface ServeOptions<Name extends string = string, Data = unknown>
  extends AcceptOptions<Name, Data>, ListenSettings {
  /** The other sites whose pages may open a WebSocket. @default none */
  origins?: WebSocketProtocol["origins"];
}

/** A server or a sink at work. Disposing it closes it. */
export interface StreamServer extends AsyncDisposable {
  /** The context that it runs on. */
  readonly context: Context;
  /** Where it listens. A sink, and a server that is bound to a vhost, have no address. */
  readonly address: Address | undefined;
  /** The port that it listens on, or else 0. */
  readonly port: number;
  /** How many accepted streams are open. */
  readonly streams: number;
  /** Stops accepting, lets streams finish, and cuts those that are left when time is up. */
  close(options?: DrainOptions): Promise<void>;
  /** Lets the listening socket keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while it listens. */
  unref(): void;
}

const RULES: Rules<ServeOptions> = {
  ...ACCEPT_RULES,
  ...LISTEN_SETTING_RULES,
  origins: is.anything,
};
/** The settings that make sense with no socket. */
const UNBOUND = ["context", "signal"];

/**
 * Serves a stream type that has `"server": true`, or is the sink of one with `"local_sink": true`.
 *
 * ```ts
 * import { parsePolicy } from "@netrole/ss/policy";
 * import { serve } from "@netrole/ss/server";
 *
 * const policy = parsePolicy({ s: [{ echo: { server: true, protocol: "ws", port: 0 } }] });
 * await using server = await serve(policy, "echo", {
 *   message: (stream, bytes) => stream.send(bytes),
 * });
 * console.log(server.port);
 * ```
 */
export async function serve<
  Streams extends StreamTypes,
  Type extends keyof Streams & string,
  Data = undefined,
>(
  policy: Policy<Streams>,
  name: Type,
  options: ServeOptions<Streams[Type], Data>,
): Promise<StreamServer> {
  checkOptions("serve", options, RULES);
  options.signal?.throwIfAborted();
  const type = servedType(policy as Policy, name);
  const context = options.context ?? options.vhost?.context ?? defaultContext();
  const acceptor = new Acceptor(context, type, pickOptions(options as AcceptOptions, ACCEPT_RULES));
  const { signal, ...settings } = pickOptions<ListenSettings>(options, LISTEN_SETTING_RULES);
  const upgrades = type.protocol === "ws" ||
    (type.protocol !== "raw" && type.ws_subprotocol !== undefined);
  const bound = {
    acceptor,
    protocol: upgrades ? streamProtocol(acceptor, options.origins) : undefined,
  };
  if (type.server && !type.endpoint.startsWith("!")) {
    const listener = await listen({ ...placeOf(type, settings), context, roles: rolesOf(bound) });
    return new Server(acceptor, signal, (drain) => listener.close(drain), listener);
  }
  const idle = Object.keys(settings).find((setting) => !UNBOUND.includes(setting));
  if (idle) {
    const message = `serve: "${idle}" does not apply, as ${quote(name)} has no socket of its own.`;
    throw new UsageError("invalid_option", message);
  }
  const stop = type.server ? bindVhost(type.endpoint.slice(1), bound) : openSink(acceptor);
  return new Server(acceptor, signal, stop);
}

function servedType(policy: Policy, name: string): StreamType {
  const type = policy.streams[name];
  if (type?.server || type?.local_sink) return type;
  const served = Object.values(policy.streams).filter((it) => it.server || it.local_sink);
  const hint = type
    ? 'It needs "server": true or "local_sink": true.'
    : suggest(name, served.map((it) => it.name));
  throw new StreamError("unknown_stream_type", `The policy has no server ${quote(name)}. ${hint}`);
}

/** The policy's address and certificate, under the caller's. */
function placeOf(
  { endpoint, port, tls, identity }: StreamType,
  given: ListenSettings,
): ListenSettings {
  const settings = { tls: tls ? identity : undefined, ...given };
  if (given.path !== undefined || given.fd !== undefined) return settings;
  if (given.host !== undefined || given.interface !== undefined || !endpoint) {
    return { port, ...settings };
  }
  if (endpoint.startsWith("+")) return { path: endpoint.slice(1), ...settings };
  // The name of an interface has no dot, but before the number of a VLAN.
  const isHost = isIP(endpoint) || endpoint === "localhost" || /\.\D/.test(endpoint);
  return { [isHost ? "host" : "interface"]: endpoint, port, ...settings };
}

function rolesOf({ acceptor, protocol }: Bound): Service[] {
  if (acceptor.type.protocol === "raw") return [rawStreams(() => acceptor)];
  const handle = (exchange: Exchange): void =>
    transact(acceptor, exchange.method, exchange, exchange);
  return [
    ...acceptor.type.protocol === "h2" ? [h2({ handle })] : [],
    h1({ handle }),
    ...protocol ? [ws({ protocols: [protocol as WebSocketProtocol] })] : [],
  ];
}

class Server implements StreamServer {
  readonly context: Context;
  readonly address: Address | undefined;
  readonly port: number;
  readonly #acceptor: Acceptor;
  readonly #stop: (options: DrainOptions) => unknown;
  readonly #listener: Listener | undefined;
  readonly #forget: (() => void)[];
  #closing: Promise<void> | undefined;

  constructor(
    acceptor: Acceptor,
    signal: AbortSignal | undefined,
    stop: (options: DrainOptions) => unknown,
    listener?: Listener,
  ) {
    this.context = acceptor.context;
    this.address = listener?.address;
    this.port = listener?.port ?? 0;
    this.#acceptor = acceptor;
    this.#stop = stop;
    this.#listener = listener;
    this.#forget = [
      onAbort(signal, () => this.close()),
      // A context drains its own sockets, and a sink has none.
      onAbort(acceptor.type.server ? undefined : this.context.signal, () => acceptor.cut()),
    ];
    if (signal?.aborted) this.close();
  }

  get streams(): number {
    return this.#acceptor.size;
  }

  close(options: DrainOptions = {}): Promise<void> {
    checkOptions("close", options, DRAIN_RULES);
    return this.#closing ??= this.#close(options);
  }

  ref(): void {
    this.#listener?.ref();
  }

  unref(): void {
    this.#listener?.unref();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(options: DrainOptions): Promise<void> {
    const cut = (): unknown => this.#acceptor.cut();
    const deadline = new Sul(this.context.scheduler, cut);
    deadline.schedule((options.timeout ?? 10_000) * 1000);
    this.#forget.push(onAbort(options.signal, cut));
    const drained = this.#acceptor.drain();
    if (options.signal?.aborted) cut();
    await Promise.all([this.#stop(options), drained]);
    deadline.cancel();
    for (const forget of this.#forget) forget();
  }
}
