import {
  type BoundProtocol,
  type Counter,
  createLimits,
  type Limits,
  UsageError,
  type Vhost,
} from "@netrole/core";
import {
  BACKPRESSURE_RULES,
  checkOptions,
  is,
  pickOptions,
  type Rules,
} from "@netrole/core/internal";
import { type CompressionSettings, compressionSettings } from "./deflate_offer.ts";
import type { Handlers, SocketOptions, WebSocketProtocol } from "./protocol.ts";

export const SOCKET_RULES: Rules<Handlers & SocketOptions> = {
  ...BACKPRESSURE_RULES,
  open: is.function,
  message: is.function,
  stream: is.function,
  drain: is.function,
  dropped: is.function,
  ping: is.function,
  pong: is.function,
  close: is.function,
  maxMessageSize: is.count,
  streamThreshold: is.between(0, 2 ** 30),
  compression: is.either(is.boolean, is.object),
  borrow: is.boolean,
  pingInterval: is.duration,
  pongTimeout: is.duration,
  closeTimeout: is.duration,
  slowSubscriber: is.oneOf("close", "drop"),
};

export const PROTOCOL_RULES: Rules<WebSocketProtocol> = {
  ...SOCKET_RULES,
  name: is.string,
  init: is.function,
  destroy: is.function,
  handshake: is.function,
  origins: is.either(is.oneOf("*"), is.listOf(is.string), is.function),
};

/** Options that would do nothing without a certain handler. */
const NEEDS = { borrow: "message", streamThreshold: "stream" } as const;

/** All that the sockets of one protocol on one vhost share. */
export class Endpoint {
  static readonly #all = new WeakMap<Vhost, WeakMap<WebSocketProtocol, Endpoint>>();

  readonly protocol: WebSocketProtocol;
  readonly vhost: Vhost;
  readonly bound: BoundProtocol;
  readonly isClient: boolean;
  readonly limits: Limits;
  readonly maxMessageSize: number;
  /** The most bytes in a message that is delivered whole. */
  readonly wholeSize: number;
  readonly compression: CompressionSettings | undefined;
  readonly borrow: boolean;
  readonly pingInterval: number;
  readonly pongTimeout: number;
  readonly closeTimeout: number;
  readonly dropWhenSlow: boolean;
  readonly drops: Counter;

  constructor(protocol: WebSocketProtocol, vhost: Vhost, isClient: boolean) {
    for (const [option, handler] of Object.entries(NEEDS)) {
      if (!protocol[option as keyof typeof NEEDS] || protocol[handler]) continue;
      throw new UsageError("invalid_option", `"${option}" needs a "${handler}" handler.`);
    }
    const { stream, compression, streamThreshold = 64 * 1024 } = protocol;
    this.protocol = protocol;
    this.vhost = vhost;
    this.isClient = isClient;
    this.limits = createLimits({
      ...pickOptions(protocol, BACKPRESSURE_RULES),
      throttle: !isClient,
    });
    this.maxMessageSize = protocol.maxMessageSize ?? (stream ? Infinity : 16 * 1024 * 1024);
    this.wholeSize = Math.min(this.maxMessageSize, stream ? streamThreshold : Infinity);
    this.compression = compression
      ? compressionSettings(compression === true ? {} : compression)
      : undefined;
    this.borrow = protocol.borrow ?? false;
    this.pingInterval = protocol.pingInterval ?? 25_000;
    this.pongTimeout = protocol.pongTimeout ?? 20_000;
    this.closeTimeout = protocol.closeTimeout ?? 5000;
    this.dropWhenSlow = protocol.slowSubscriber === "drop";
    this.drops = vhost.context.metrics.counter("ws_dropped_total");
    this.bound = vhost.bind(protocol);
  }

  /** The server's endpoint for a protocol on a vhost. The first call checks the protocol. */
  static of(protocol: WebSocketProtocol, vhost: Vhost): Endpoint {
    if (!Endpoint.#all.has(vhost)) Endpoint.#all.set(vhost, new WeakMap());
    const here = Endpoint.#all.get(vhost)!;
    const known = here.get(protocol);
    if (known) return known;
    checkProtocol(protocol);
    const endpoint = new Endpoint(protocol, vhost, false);
    here.set(protocol, endpoint);
    return endpoint;
  }
}

function checkProtocol(protocol: WebSocketProtocol): void {
  // An instance of a class may have fields of its own beside the options.
  const isPlain = Object.getPrototypeOf(protocol) === Object.prototype;
  const known = Object.entries(protocol).filter(([name]) => isPlain || name in PROTOCOL_RULES);
  checkOptions("WebSocket protocol", Object.fromEntries(known), PROTOCOL_RULES);
  const { origins } = protocol;
  const bad = Array.isArray(origins) && origins.find((it) => it !== "null" && !it.includes("://"));
  if (typeof bad !== "string") return;
  const message = `"origins" has "${bad}", which is not an origin such as "https://app.example".`;
  throw new UsageError("invalid_option", message);
}
