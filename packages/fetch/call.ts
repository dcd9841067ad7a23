import { type Context, Sul } from "@netrole/core";
import { onAbort, sleep } from "@netrole/core/internal";
import { type ClientRequest, fieldValue, isNamed, toResponse } from "@netrole/http/internal";
import { ACCEPT_ENCODING, codingsOf } from "./decode.ts";
import { FetchError } from "./errors.ts";
import type { CookieJar, RequestSettings } from "./options.ts";
import type { Outgoing } from "./outgoing.ts";
import type { Arrival } from "./pooled_connection.ts";
import { redirected, REDIRECTS } from "./redirect.ts";
import { bodyStream } from "./response_body.ts";
import { Retries } from "./retries.ts";
import { recorded } from "./timings.ts";

/** What one fetch is given by its client and its caller. */
export interface CallSettings extends RequestSettings {
  readonly context: Context;
  readonly redirect: RequestRedirect;
  readonly signal: AbortSignal | undefined;
  readonly jar: Promise<CookieJar> | undefined;
  send(outgoing: Outgoing, request: ClientRequest): Promise<Arrival>;
}

/** Milliseconds for an unwanted body to end by itself, which saves its connection. */
const DISCARD_WAIT = 100;

/** One fetch, through its redirects and retries to the end of its response's body. */
export class Call {
  readonly #settings: CallSettings;
  readonly #controller = new AbortController();
  readonly #retries: Retries;
  readonly #start: number;
  readonly #deadline: Sul;
  readonly #forgetSignal: () => void;

  constructor(settings: CallSettings) {
    const { context, timeout, signal } = this.#settings = settings;
    this.#retries = new Retries(context, settings);
    this.#start = context.now();
    this.#deadline = new Sul(context.scheduler, () => {
      const message = `The request took over ${timeout} ms. "timeout" sets the limit.`;
      this.abort(new FetchError("timeout", message));
    }, { ref: false });
    this.#deadline.schedule(timeout * 1000);
    this.#forgetSignal = onAbort(signal, () => this.abort(signal!.reason));
  }

  abort(reason: unknown): void {
    this.#controller.abort(reason);
  }

  async run(first: Promise<Outgoing>): Promise<Response> {
    let request: Outgoing | undefined;
    const { redirect, maxRedirects } = this.#settings;
    try {
      request = await first;
      for (let redirects = 0;; redirects++) {
        const arrival = await this.#persist(request);
        const { status, fields } = arrival.response;
        const location = fields.find(([name]) => isNamed(name, "location"))?.[1];
        if (redirect === "manual" || !REDIRECTS.includes(status) || location === undefined) {
          return this.#deliver(request, arrival, redirects > 0);
        }
        await this.#discard(arrival);
        const { origin } = request.url;
        if (redirect === "error") {
          throw new FetchError("bad_redirect", `${origin} redirects, and "redirect" is "error".`);
        }
        if (redirects >= maxRedirects) {
          const message = `Still redirected, by ${origin}, after ${redirects} redirects. ` +
            '"maxRedirects" sets the limit.';
          throw new FetchError("too_many_redirects", message);
        }
        request = redirected(request, status, location);
      }
    } catch (error) {
      this.abort(error);
      this.#finish();
      if (request?.body instanceof ReadableStream) request.body.cancel(error).catch(() => {});
      throw error;
    }
  }

  /** Makes a request until it has an outcome that is final. */
  async #persist(request: Outgoing): Promise<Arrival> {
    for (;;) {
      let wait: number | undefined;
      try {
        const arrival = await this.#attempt(request);
        wait = this.#retries.afterResponse(request, arrival.response);
        if (wait === undefined) return arrival;
        await this.#discard(arrival);
      } catch (error) {
        wait = this.#retries.afterError(request, error);
        if (wait === undefined) throw error;
      }
      if (wait > 0) await sleep(this.#settings.context, wait, this.#controller.signal);
    }
  }

  async #attempt(request: Outgoing): Promise<Arrival> {
    const { decompress, send } = this.#settings;
    const jar = await this.#settings.jar;
    const { signal } = this.#controller;
    const { url, method, body, trailers, onInterim } = request;
    const headers = new Headers(request.headers);
    if (decompress && !headers.has("accept-encoding")) {
      // A range of a compressed body could not be decoded.
      headers.set("accept-encoding", headers.has("range") ? "identity" : ACCEPT_ENCODING);
    }
    const cookies = jar && await jar.getCookieString(url.href);
    if (cookies) headers.set("cookie", [headers.get("cookie"), cookies].filter(Boolean).join("; "));
    signal.throwIfAborted();
    const arrival = await send(request, {
      method,
      authority: url.host,
      target: url.href.slice(url.origin.length),
      fields: [...headers],
      body: body instanceof Blob ? body.stream() : body,
      signal,
      trailers,
      onInterim,
    });
    for (const [name, line] of jar ? arrival.response.fields : []) {
      if (isNamed(name, "set-cookie")) await jar!.setCookie(line, url.href, { ignoreError: true });
    }
    return arrival;
  }

  async #discard({ response: { body } }: Arrival): Promise<void> {
    if (!body || body.settled) return;
    const impatience = new Sul(this.#settings.context.scheduler, () => body.cancel());
    impatience.schedule(DISCARD_WAIT * 1000);
    try {
      while (await body.next());
    } catch {
      // The head has said all that matters.
    }
    impatience.cancel();
  }

  #deliver(request: Outgoing, arrival: Arrival, wasRedirected: boolean): Response {
    const { context, decompress, maxResponseSize: maxSize } = this.#settings;
    const { response: source, connection, timings } = arrival;
    const encoding = decompress ? fieldValue(source.fields, "content-encoding") : undefined;
    const codings = source.body && source.status !== 206 ? codingsOf(encoding) : [];
    const { signal } = this.#controller;
    const finished = (): void => this.#finish();
    const response = toResponse(source, request.url.href, (body) => {
      return bodyStream(body, { connection, codings, maxSize, signal, finished });
    }, wasRedirected);
    if (!response.body) finished();
    if (codings.length > 0) {
      response.headers.delete("content-encoding");
      response.headers.delete("content-length");
    }
    recorded.set(source, { ...timings, total: context.now() - this.#start });
    return response;
  }

  #finish(): void {
    this.#deadline.cancel();
    this.#forgetSignal();
  }
}
