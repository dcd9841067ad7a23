import { ConnectionError, type Context, NetroleError, UsageError } from "@netrole/core";
import { type AbortSource, checkOptions, EMPTY, pickOptions } from "@netrole/core/internal";
import { onSpentConnection } from "@netrole/fetch/internal";
import { type Field, HttpError } from "@netrole/http";
import {
  type ClientRequest,
  exchangeOf,
  fieldValue,
  listHas,
  reasonPhrase,
} from "@netrole/http/internal";
import { defaultContext } from "@netrole/net";
import { clientOf, contextOf, type Handler, plain, without } from "./handler.ts";
import {
  currentFields,
  hostOf,
  type Mapping,
  requestFields,
  responseFields,
  trailerFields,
} from "./proxy_fields.ts";
import { PROXY_RULES, type ReverseProxyOptions, UPSTREAM_RULES } from "./proxy_options.ts";
import { relayResponse } from "./relay_response.ts";
import { mountOf } from "./router.ts";
import { Tunnel } from "./tunnel.ts";
import { Upstream } from "./upstream.ts";
import { decodePath, hidesSegment, splitUrl } from "./url_path.ts";

const IDEMPOTENT = /^(?:GET|HEAD|OPTIONS|TRACE|PUT|DELETE)$/;
/** Servlet containers drop a segment's parameters before they resolve it. */
const PARENT_WITH_PARAMETERS = /[/\\]\.\.;/;
/** How often one request is sent again because a kept connection turned out to be closed. */
const MAX_STALE = 3;

/**
 * Makes a handler that passes requests, and WebSockets, on to the server at `to`. Several servers
 * take turns. Disposing it closes its connections, which when idle never keep the process alive.
 */
export function reverseProxy(
  to: string | URL | readonly (string | URL)[],
  options: ReverseProxyOptions = {},
): Handler & AsyncDisposable {
  checkOptions("reverseProxy", options, PROXY_RULES);
  const upstreams = [to].flat().map((url) =>
    new Upstream(url, pickOptions(options, UPSTREAM_RULES))
  );
  if (upstreams.length === 0) {
    throw new UsageError("invalid_argument", "reverseProxy: give at least one upstream.");
  }
  if (options.tls && !upstreams.some(({ origin }) => origin.startsWith("https:"))) {
    throw new UsageError("invalid_option", 'reverseProxy: "tls" needs an https:// upstream.');
  }
  const proxy = new ReverseProxy(upstreams, options);
  const handler: Handler = (request, info) => proxy.answer(request, clientOf(request, info));
  return Object.assign(handler, { [Symbol.asyncDispose]: (): Promise<void> => proxy.close() });
}

/** One try at passing a request on. */
class Attempt implements ClientRequest {
  readonly method: string;
  readonly authority: string;
  readonly target: string;
  readonly body: ClientRequest["body"];
  readonly signal: AbortSource;
  readonly upgrade: Tunnel | undefined;
  readonly trailers: (() => readonly Field[]) | undefined;
  readonly onInterim: ClientRequest["onInterim"];
  /** Whether a connection took it up, which it cannot do without reading `fields`. */
  taken = false;
  readonly #fields: readonly Field[];

  constructor(
    request: Request,
    mapping: Mapping,
    [authority, target]: [string, string],
    fields: readonly Field[],
    body: ClientRequest["body"],
    upgrade: Tunnel | undefined,
  ) {
    const exchange = exchangeOf(request);
    this.method = request.method;
    this.authority = authority;
    this.target = target;
    this.body = body;
    this.signal = exchange?.departure ?? request.signal;
    this.upgrade = upgrade;
    // Over HTTP/2 a handshake may declare a length, which is no body's.
    this.#fields = upgrade ? [...without(fields, ["content-length"]), ...upgrade.fields] : fields;
    this.onInterim = (status, interim) => {
      // The server itself answers an expectation.
      if (status === 100 || exchange?.phase !== "waiting") return;
      exchange.inform(status, responseFields(interim, mapping));
    };
    const announced = exchange && body !== EMPTY && fieldValue(fields, "trailer") &&
      !fieldValue(fields, "content-length");
    this.trailers = announced ? () => trailerFields(exchange.trailers) : undefined;
  }

  get fields(): readonly Field[] {
    this.taken = true;
    return this.#fields;
  }

  /** Whether sending it again after `error` can do no harm. */
  repeatable(error: ConnectionError): boolean {
    if (error.code === "not_sent") return !(this.body as ReadableStream).locked;
    return error.code !== "timeout" && onSpentConnection.has(error) && this.body === EMPTY &&
      IDEMPOTENT.test(this.method);
  }
}

class ReverseProxy {
  readonly #upstreams: readonly Upstream[];
  readonly #options: ReverseProxyOptions;
  #turn = 0;
  #closed = false;

  constructor(upstreams: readonly Upstream[], options: ReverseProxyOptions) {
    this.#upstreams = upstreams;
    this.#options = options;
  }

  async answer(request: Request, client: string | undefined): Promise<Response> {
    if (this.#closed) return plain(request, 503, "The proxy is closed.");
    const options = this.#options;
    const { mountpoint, path } = mountOf(request);
    const { origin, query } = splitUrl(request.url);
    // An upstream that decodes first would climb out of the path that it was mounted at.
    const decoded = decodePath(path);
    if (hidesSegment(decoded) || PARENT_WITH_PARAMETERS.test(decoded)) {
      return plain(request, 400, "The path hides a segment behind an escape.");
    }
    const exchange = exchangeOf(request);
    const given = currentFields(request);
    const protocols = exchange ? exchange.head.upgrade : fieldValue(given, "upgrade");
    // Any other protocol, such as h2c, could carry requests that no mount or guard would see.
    const switching = listHas(protocols, "websocket");
    if (switching && !exchange) {
      return plain(request, 501, "Only a Netrole server can pass a WebSocket on.");
    }
    const tunnel = switching ? new Tunnel(exchange!) : undefined;
    const body = tunnel ? EMPTY : bodyOf(request);
    const context = options.context ?? contextOf(request) ?? defaultContext();
    const candidates = this.#candidates(context);

    for (let index = 0, stale = 0;;) {
      const upstream = candidates[index];
      const mapping: Mapping = { origin, mountpoint, upstream };
      const rewriting = options.rewriteLinks ?? mountpoint !== upstream.base;
      const host = options.preserveHost ? hostOf(origin) : upstream.host;
      const target = (path ? upstream.base + path : upstream.url.pathname) + query;
      const fields = requestFields(given, mapping, client, options, rewriting);
      const attempt = new Attempt(request, mapping, [host, target], fields, body, tunnel);
      try {
        const { response } = await upstream.pool(context, switching).send(attempt);
        upstream.downUntil = -Infinity;
        if (response.status > 599) {
          response.body?.cancel();
          throw new HttpError(400, `The server sent ${response.status}, which is no status.`);
        }
        if (response.switched) {
          return tunnel!.accept(request, responseFields(response.fields, mapping));
        }
        return relayResponse(request, response, mapping, rewriting);
      } catch (error) {
        if (attempt.signal.aborted) return plain(request, 499, "The client has left.");
        if (!(error instanceof NetroleError) || error instanceof UsageError) throw error;
        const lost = error instanceof ConnectionError;
        if (lost && attempt.repeatable(error) && stale++ < MAX_STALE) continue;
        context.log.warn(`proxy to ${upstream.origin}: ${error.message}`);
        if (!attempt.taken) {
          if (lost) upstream.downUntil = context.now() + (options.failTimeout ?? 5000);
          if (++index < candidates.length) continue;
        }
        return failure(request, error, attempt.taken);
      }
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all(this.#upstreams.map((upstream) => upstream.close({})));
  }

  /** The upstreams in the order to try them: the live ones in turn, and then the rest. */
  #candidates(context: Context): readonly Upstream[] {
    const all = this.#upstreams;
    if (all.length === 1) return all;
    const now = context.now();
    const alive = all.filter(({ downUntil }) => downUntil <= now);
    const first = this.#turn++ % (alive.length || 1);
    return [...alive.splice(first), ...alive, ...all.filter(({ downUntil }) => downUntil > now)];
  }
}

function bodyOf(request: Request): ClientRequest["body"] {
  const exchange = exchangeOf(request);
  if (exchange ? exchange.body?.started : request.bodyUsed) {
    throw new UsageError("invalid_state", "reverseProxy: the request's body was already read.");
  }
  return (exchange ? exchange.body?.stream() : request.body) ?? EMPTY;
}

/** Says why, in words that name no address behind the proxy. The log has those. */
function failure(request: Request, { code }: NetroleError, reached: boolean): Response {
  const status = code === "timeout" ? 504 : code === "queue_full" ? 503 : 502;
  const why = code === "queue_full"
    ? "too many requests wait for the upstream server"
    : !reached
    ? "the upstream server could not be reached"
    : code === "timeout"
    ? "the upstream server did not answer in time"
    : "the upstream server gave no valid answer";
  return plain(request, status, `${reasonPhrase(status)}: ${why} (${code}).`);
}
