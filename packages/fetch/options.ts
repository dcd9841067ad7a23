import type { RetryPolicy } from "@netrole/core";
import { is, type Rules } from "@netrole/core/internal";
import type { H1ClientOptions, UrlDialSettings } from "@netrole/h1";
import { URL_DIAL_RULES } from "@netrole/h1/internal";
import type { FieldsInit, HttpRequestInit } from "@netrole/http";
import { HTTP_CLIENT_RULES } from "@netrole/http/internal";
import type { TlsClientOptions } from "@netrole/net";

/** Where cookies are kept. The `CookieJar` of npm's tough-cookie is one. */
export interface CookieJar {
  /** The value of the `Cookie` header for a request to `url`, or an empty string. */
  getCookieString(url: string): string | Promise<string>;
  /** Takes one `Set-Cookie` line from `url`, and drops it if it is not valid there. */
  setCookie(line: string, url: string, options: { ignoreError: true }): unknown;
}

/** What a client sets for all its requests, and a request may set for itself. */
export interface RequestOptions {
  /** Milliseconds for all of it: redirects, retries and the response's body. @default no limit */
  timeout?: number;
  /** The most redirects to follow. @default 20 */
  maxRedirects?: number;
  /**
   * How an idempotent request is tried again after a lost connection, 429, 502, 503 or 504.
   * @default { backoff: [200, 1000], conceal: 2 }
   */
  retry?: RetryPolicy | false;
  /** A response whose `Retry-After` asks for more milliseconds than this is returned. @default 30000 */
  maxRetryAfter?: number;
  /** Asks for gzip, deflate, brotli and zstd, and undoes them. @default true */
  decompress?: boolean;
  /** The most bytes in a response's body, once decompressed. @default no limit, as it is streamed */
  maxResponseSize?: number;
}

/** What `fetch` takes beside the standard options. */
export interface FetchInit extends HttpRequestInit, RequestOptions {}

/** How a client's connections are made and shared. */
export interface PoolOptions
  extends H1ClientOptions, Omit<UrlDialSettings, "signal" | "tls" | "onStep"> {
  /** For `https:` URLs. `cert` and `serverName` do not follow a redirect to another origin. */
  tls?: Omit<TlsClientOptions, "alpn">;
  /**
   * The only version to speak. `2` on an `http:` URL is by prior knowledge.
   * @default 2 where TLS agrees on it, and else 1.1
   */
  version?: "1.1" | "2";
  /** The most connections to one origin. Further requests wait their turn. @default 64 */
  maxConnections?: number;
  /** The most requests that wait for one origin, at about 8.5 KB each. @default 10000 */
  maxQueued?: number;
  /** Milliseconds that a request waits for a connection. @default 300000 */
  queueTimeout?: number;
}

/** Options for {@linkcode createClient}. */
export interface ClientOptions extends PoolOptions, RequestOptions {
  /** Headers for each request that does not set them itself. */
  headers?: FieldsInit;
  /** Keeps cookies: in memory with `true`, or in a jar of yours. @default false */
  cookies?: boolean | CookieJar;
}

export const REQUEST_RULES: Rules<RequestOptions> = {
  timeout: is.duration,
  maxRedirects: is.between(0, 1000),
  retry: is.either(is.oneOf(false), is.object),
  maxRetryAfter: is.count,
  decompress: is.boolean,
  maxResponseSize: is.count,
};

const { signal: _signal, onStep: _onStep, ...DIAL_RULES } = URL_DIAL_RULES;

export const CLIENT_RULES: Rules<ClientOptions> = {
  ...HTTP_CLIENT_RULES,
  ...DIAL_RULES,
  ...REQUEST_RULES,
  tls: (value) =>
    is.object(value) ??
      ("alpn" in (value as object) ? 'without "alpn", which "version" sets' : undefined),
  pipeline: is.between(1, 1024),
  version: is.oneOf("1.1", "2"),
  maxConnections: is.between(1, 65_535),
  maxQueued: is.between(1, 2 ** 31),
  queueTimeout: is.duration,
  headers: is.object,
  cookies: is.either(is.boolean, is.object),
};

/** The options of one request, with their defaults filled in. */
export type RequestSettings = Required<RequestOptions>;

export function requestSettings(options: RequestOptions): RequestSettings {
  const { retry } = options;
  return {
    timeout: options.timeout ?? Infinity,
    maxRedirects: options.maxRedirects ?? 20,
    retry: retry !== false &&
      { ...retry, backoff: retry?.backoff ?? [200, 1000], conceal: retry?.conceal ?? 2 },
    maxRetryAfter: options.maxRetryAfter ?? 30_000,
    decompress: options.decompress ?? true,
    maxResponseSize: options.maxResponseSize ?? Infinity,
  };
}
