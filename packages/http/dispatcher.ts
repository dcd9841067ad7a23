import { type BackpressureOptions, type Site, UsageError } from "@netrole/core";
import { BACKPRESSURE_RULES, is, isThenable, type Rules } from "@netrole/core/internal";
import type { ExchangeHandler, FetchHandler, TcpFetchHandler } from "./exchange.ts";
import { splitList } from "./fields.ts";
import { sendResponse } from "./send_response.ts";
import type { ServerExchange } from "./server_exchange.ts";
import { fetchMethod, toRequest } from "./server_request.ts";

/** What a server of any version of HTTP takes. */
export interface HttpServerOptions extends BackpressureOptions {
  /** Answers each request with a `Response`. */
  fetch?: FetchHandler | TcpFetchHandler;
  /** Answers each request through its exchange, in place of `fetch`. It costs less. */
  handle?: ExchangeHandler;
  /**
   * The most bytes in a request's head, or in its trailers. More gets 431. HTTP/2 counts 32 more for
   * each field, tells the client the limit, and past it ends the connection. @default 64 KiB
   */
  maxHeaderSize?: number;
  /** The most bytes in a request's body. More gets 413. @default 1 GiB */
  maxBodySize?: number;
  /** Milliseconds for a request's whole head to arrive. Longer gets 408. @default 30000 */
  headerTimeout?: number;
  /** Milliseconds of silence while a request's body is awaited. Longer gets 408. @default 60000 */
  bodyTimeout?: number;
  /** Milliseconds that a connection is kept between requests. @default 75000 */
  idleTimeout?: number;
}

/** Rules for {@linkcode HttpServerOptions}. */
export const HTTP_SERVER_RULES: Rules<HttpServerOptions> = {
  ...BACKPRESSURE_RULES,
  fetch: is.function,
  handle: is.function,
  maxHeaderSize: is.between(256, 2 ** 24),
  maxBodySize: is.count,
  headerTimeout: is.duration,
  bodyTimeout: is.duration,
  idleTimeout: is.duration,
};

/** The bounds of an HTTP server, with their defaults filled in. */
export type HttpLimits = Readonly<
  Record<"maxHeaderSize" | "maxBodySize" | "headerTimeout" | "bodyTimeout" | "idleTimeout", number>
>;

/** A server's limits, with defaults for those that `options` leaves out. */
export function httpLimits(options: HttpServerOptions): HttpLimits {
  return {
    maxHeaderSize: options.maxHeaderSize ?? 64 * 1024,
    maxBodySize: options.maxBodySize ?? 2 ** 30,
    headerTimeout: options.headerTimeout ?? 30_000,
    bodyTimeout: options.bodyTimeout ?? 60_000,
    // Longer than the 60 s for which load balancers commonly keep their side.
    idleTimeout: options.idleTimeout ?? 75_000,
  };
}

/**
 * Takes a request that asks to switch to its protocol, or returns false to leave it to the site's
 * handler. `alone` says that there is no such handler.
 */
export type Upgrader = (exchange: ServerExchange, alone: boolean) => boolean;

/** A site's upgraders, by the protocol's lower-case name. Get it from `site.shared`. */
export class Upgraders extends Map<string, Upgrader> {}

/** Hands each request on a site to whoever should answer it. */
export class Dispatcher {
  readonly #fetch: FetchHandler | undefined;
  readonly #handle: ExchangeHandler | undefined;
  readonly #upgraders: Upgraders;

  /** Dispatches the requests of `site` to the handlers in the options. */
  constructor(site: Site, { fetch, handle }: HttpServerOptions) {
    if (fetch && handle) {
      throw new UsageError("invalid_option", 'Give "fetch" or "handle", not both.');
    }
    this.#fetch = fetch as FetchHandler | undefined;
    this.#handle = handle;
    this.#upgraders = site.shared(Upgraders);
  }

  /** It never throws: a handler's failure ends its own exchange. */
  dispatch(exchange: ServerExchange): void {
    try {
      if (exchange.head.upgrade !== undefined && this.#upgrade(exchange)) return;
      const pending = this.#answer(exchange);
      if (isThenable(pending)) pending.then(undefined, (error) => exchange.fail(error, SOURCE));
    } catch (error) {
      exchange.fail(error, SOURCE);
    }
  }

  #upgrade(exchange: ServerExchange): boolean {
    const alone = !this.#fetch && !this.#handle;
    return splitList(exchange.head.upgrade).some((name) => {
      return this.#upgraders.get(name.toLowerCase())?.(exchange, alone);
    });
  }

  #answer(exchange: ServerExchange): unknown {
    const handle = this.#handle;
    const fetch = this.#fetch;
    if (handle) return handle(exchange);
    if (!fetch) return this.#refuse(exchange);
    if (fetchMethod(exchange) === "CONNECT") {
      return exchange.refuse(501, "This server is not a proxy.");
    }
    const request = toRequest(exchange);
    exchange.fetched = true;
    const response = fetch(request, exchange);
    if (!isThenable(response)) return sendResponse(exchange, response);
    return response.then((settled) => sendResponse(exchange, settled));
  }

  #refuse(exchange: ServerExchange): void {
    const names = [...this.#upgraders.keys()].join(", ");
    if (names === "") return exchange.refuse(404, "Not Found");
    exchange.refuse(426, `This server only speaks ${names}.`, [["upgrade", names]]);
  }
}

const SOURCE = "an HTTP handler";
