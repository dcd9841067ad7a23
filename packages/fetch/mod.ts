/**
 * An HTTP client with the signature of `fetch`, over HTTP/1.1 and HTTP/2.
 *
 * ```ts
 * import { fetch, timings } from "@netrole/fetch";
 * import { serve } from "@netrole/h1";
 *
 * await using server = await serve({ port: 0, fetch: () => new Response("Hello") });
 * const response = await fetch(`http://127.0.0.1:${server.port}/`, { timeout: 5000 });
 * console.log(await response.text(), timings(response).firstByte);
 * ```
 *
 * @module
 */

export { type Client, createClient, fetch } from "./client.ts";
export { FetchError } from "./errors.ts";
export type {
  ClientOptions,
  CookieJar,
  FetchInit,
  PoolOptions,
  RequestOptions,
} from "./options.ts";
export { type Timings, timings } from "./timings.ts";
