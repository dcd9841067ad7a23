import { type Context, type DrainOptions, Retry, Sul, UsageError } from "@netrole/core";
import { checkOptions, didYouMean, onAbort, pickOptions } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import { toFields } from "@netrole/http/internal";
import { defaultContext } from "@netrole/net";
import { Call } from "./call.ts";
import {
  CLIENT_RULES,
  type ClientOptions,
  type CookieJar,
  type FetchInit,
  REQUEST_RULES,
  requestSettings,
} from "./options.ts";
import { OriginPool } from "./origin_pool.ts";
import { type Outgoing, toOutgoing } from "./outgoing.ts";

/** A pool of connections with its settings. An idle one never keeps the process alive. */
export interface Client extends AsyncDisposable {
  /** Makes a request, as the standard `fetch` does. It can be passed on by itself. */
  readonly fetch: (input: string | URL | Request, init?: FetchInit) => Promise<Response>;
  /** Takes no more requests, lets those under way finish, and cuts them when time is up. */
  close(options?: DrainOptions): Promise<void>;
}

/** Makes a client with connections, TLS settings, cookies and limits of its own. */
export function createClient(options: ClientOptions = {}): Client {
  checkOptions("createClient", options, CLIENT_RULES);
  if (options.retry) new Retry(options.retry);
  return new PoolingClient({ ...options, context: options.context ?? defaultContext() });
}

const shared = new WeakMap<Context, Client>();

/** Makes a request, as the standard `fetch` does, on the thread's own client. */
export async function fetch(input: string | URL | Request, init?: FetchInit): Promise<Response> {
  const context = defaultContext();
  if (!shared.has(context)) shared.set(context, createClient({ context }));
  return await shared.get(context)!.fetch(input, init);
}

class PoolingClient implements Client {
  readonly #options: ClientOptions & { context: Context };
  readonly #headers: readonly Field[];
  readonly #pools = new Map<string, OriginPool>();
  /** The calls whose response has yet to come. */
  readonly #calls = new Map<Call, Promise<Response>>();
  #ownJar: Promise<CookieJar> | undefined;
  #closed = false;

  constructor(options: ClientOptions & { context: Context }) {
    this.#options = options;
    this.#headers = toFields(options.headers);
  }

  readonly fetch = async (input: string | URL | Request, init?: FetchInit): Promise<Response> => {
    init ??= {};
    if (this.#closed) throw closed();
    const own = pickOptions(init, REQUEST_RULES);
    checkOptions("fetch", own, REQUEST_RULES);
    for (const name of Object.keys(init)) {
      if (!KNOWN.has(name) && Reflect.get(init, name) !== undefined) checkStranger(name);
    }
    const { context, cookies } = this.#options;
    const given = input instanceof Request ? input : undefined;
    const useJar = cookies && (init.credentials ?? given?.credentials) !== "omit";
    const jar = useJar ? this.#jar() : undefined;
    const call = new Call({
      ...requestSettings({ ...this.#options, ...own }),
      context,
      redirect: init.redirect ?? given?.redirect ?? "follow",
      signal: init.signal === null ? undefined : init.signal ?? given?.signal,
      send: (outgoing, request) => this.#poolFor(outgoing).send(request),
      jar,
    });
    const response = call.run(toOutgoing(input, init, this.#headers, context));
    this.#calls.set(call, response);
    return await response.finally(() => this.#calls.delete(call));
  };

  async close({ timeout = 10_000, signal }: DrainOptions = {}): Promise<void> {
    this.#closed = true;
    const late = new AbortController();
    late.signal.onabort = () => this.#calls.forEach((_, call) => call.abort(closed()));
    const deadline = new Sul(this.#options.context.scheduler, () => late.abort());
    deadline.schedule(timeout * 1000);
    const forget = onAbort(signal, () => late.abort());
    await Promise.allSettled(this.#calls.values());
    const rest = { timeout: Infinity, signal: late.signal };
    await Promise.all(Array.from(this.#pools.values(), (pool) => pool.close(rest)));
    deadline.cancel();
    forget();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #jar(): Promise<CookieJar> {
    const { cookies } = this.#options;
    if (typeof cookies === "object") return Promise.resolve(cookies);
    // It brings the public suffix list, which most clients never need.
    return this.#ownJar ??= import("tough-cookie").then(({ CookieJar }) => new CookieJar());
  }

  #poolFor({ url, strayed }: Outgoing): OriginPool {
    const { cert, key: _key, passphrase: _passphrase, serverName, ...rest } = this.#options.tls ??
      {};
    const anonymous = strayed && (cert ?? serverName) !== undefined;
    const key = anonymous ? `anonymous ${url.origin}` : url.origin;
    const known = this.#pools.get(key);
    if (known) return known;
    const options = anonymous ? { ...this.#options, tls: rest } : this.#options;
    const pool: OriginPool = new OriginPool(url, options, () => {
      if (this.#pools.get(key) === pool) this.#pools.delete(key);
    });
    this.#pools.set(key, pool);
    return pool;
  }
}

const OWN = [...Object.keys(REQUEST_RULES), "onInterim", "trailers"];
const KNOWN = new Set([...OWN, "method", "headers", "body", "signal", "redirect", "credentials"]);

/** Libraries hand `fetch` options of their own, so only a name that is meant for us is refused. */
function checkStranger(name: string): void {
  if (Object.hasOwn(CLIENT_RULES, name)) {
    throw new UsageError("invalid_option", `fetch: give "${name}" to createClient.`);
  }
  const hint = didYouMean(name, OWN);
  if (hint) throw new UsageError("invalid_option", `fetch: there is no option "${name}".${hint}`);
}

function closed(): UsageError {
  return new UsageError("invalid_state", "The client is closed.");
}
