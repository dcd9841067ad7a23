import type { Field } from "./fields.ts";
import { requestUrl } from "./request_url.ts";
import type { ServerExchange } from "./server_exchange.ts";

/** Methods that `new Request` refuses. */
const FORBIDDEN = /^(?:TRACE|TRACK|CONNECT)$/i;

const exchanges = new WeakMap<Request, ServerExchange>();

/** A request to switch protocol is a GET to a Fetch handler, though HTTP/2 sends it as CONNECT. */
export function fetchMethod({ head: { method, upgrade, version } }: ServerExchange): string {
  return upgrade !== undefined && version === "2" ? "GET" : method;
}

function buildRequest(exchange: ServerExchange, url: string, headers?: Headers): Request {
  const { rawHeaders, signal, body } = exchange;
  const method = fetchMethod(exchange);
  const bodiless = /^(?:GET|HEAD)$/i.test(method) || FORBIDDEN.test(method);
  const request = new Request(url, {
    method: FORBIDDEN.test(method) ? "GET" : method,
    headers: headers ?? rawHeaders as [string, string][],
    body: bodiless ? undefined : body?.stream(),
    signal,
    duplex: "half",
  } as RequestInit);
  if (request.method !== method) Object.defineProperty(request, "method", { value: method });
  if (headers) repeatEdits(headers, request.headers);
  return request;
}

/** A `Request` copies the headers that it is given, while a handler may still hold and edit them. */
function repeatEdits(headers: Headers, copy: Headers): void {
  for (const name of ["append", "delete", "set"] as const) {
    const edit = headers[name];
    Object.defineProperty(headers, name, {
      configurable: true,
      writable: true,
      value(...args: [string, string]): void {
        edit.apply(headers, args);
        edit.apply(copy, args);
      },
    });
  }
}

/**
 * A `Request` that is built only when it has to be, as building one costs more than the rest of
 * serving it. The method, URL, headers and signal come from the exchange. Every other property,
 * the runtime's own symbols included, builds the real one and is passed on to it.
 */
class LazyRequest {
  readonly #exchange: ServerExchange;
  #url: string | undefined;
  #headers: Headers | undefined;
  #real: Request | undefined;

  constructor(exchange: ServerExchange) {
    this.#exchange = exchange;
  }

  get method(): string {
    return fetchMethod(this.#exchange);
  }

  get url(): string {
    return this.#url ??= requestUrl(this.#exchange);
  }

  get headers(): Headers {
    return this.#headers ??= this.#real?.headers ??
      new Headers(this.#exchange.rawHeaders as [string, string][]);
  }

  get signal(): AbortSignal {
    return this.#exchange.signal;
  }

  static exchangeOf(request: object): ServerExchange | undefined {
    return #exchange in request ? request.#exchange : undefined;
  }

  static untouchedFields(request: object): readonly Field[] | undefined {
    const untouched = #exchange in request && !request.#headers && !request.#real;
    return untouched ? request.#exchange.rawHeaders : undefined;
  }

  /** Makes instances pass for requests, and returns whether the runtime takes them for such. */
  static adapt(): boolean {
    const real = (lazy: LazyRequest): Request =>
      lazy.#real ??= buildRequest(lazy.#exchange, lazy.url, lazy.#headers);
    const sample = new Request("http://localhost/", { signal: new AbortController().signal });
    const { prototype } = LazyRequest;
    for (const key of [...Reflect.ownKeys(sample), ...Reflect.ownKeys(Request.prototype)]) {
      if (Object.hasOwn(prototype, key) || key === Symbol.toStringTag) continue;
      Object.defineProperty(prototype, key, {
        configurable: true,
        get(this: LazyRequest): unknown {
          if (!(#exchange in this)) return undefined;
          const value = Reflect.get(real(this), key);
          return typeof value === "function" ? value.bind(real(this)) : value;
        },
        set(this: LazyRequest, value: unknown): void {
          Reflect.set(real(this), key, value);
        },
      });
    }
    Object.setPrototypeOf(prototype, Request.prototype);
    Object.defineProperty(prototype, "constructor", { value: Request });
    try {
      const probe = new LazyRequest(undefined!);
      probe.#real = new Request("http://localhost/probe", { method: "PUT", headers: { a: "b" } });
      const copy = new Request(probe as unknown as Request);
      return copy.url === probe.#real.url && copy.method === "PUT" && copy.headers.has("a");
    } catch {
      return false;
    }
  }
}

let lazy: boolean | undefined;

/** The `Request` for an exchange. It is a real one to `new Request()` and `fetch()`. */
export function toRequest(exchange: ServerExchange): Request {
  lazy ??= LazyRequest.adapt();
  if (lazy) return new LazyRequest(exchange) as unknown as Request;
  const request = buildRequest(exchange, requestUrl(exchange));
  exchanges.set(request, exchange);
  return request;
}

/** The exchange behind a request that a handler was given, or nothing for any other request. */
export function exchangeOf(request: Request): ServerExchange | undefined {
  return LazyRequest.exchangeOf(request) ?? exchanges.get(request);
}

/** A request's fields as they are now. They are `rawHeaders` itself if nothing can have edited them. */
export function fieldsOf(request: Request): readonly Field[] {
  return LazyRequest.untouchedFields(request) ?? [...request.headers];
}
