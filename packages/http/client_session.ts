import {
  type CloseReason,
  ConnectionError,
  type DrainOptions,
  Sul,
  UsageError,
  type Wsi,
} from "@netrole/core";
import { checkOptions, DRAIN_RULES, onAbort } from "@netrole/core/internal";
import { type ClientRequest, type HttpRequestInit, toClientRequest } from "./client_request.ts";
import { type ClientResponse, toResponse } from "./client_response.ts";
import type { HttpVersion } from "./exchange.ts";

const TOO_LATE: CloseReason = {
  code: "not_sent",
  fault: "none",
  message: "Not sent: the connection is closed, or closing.",
};

/** One connection to an HTTP server. Disposing it closes it. */
export interface HttpConnection extends AsyncDisposable {
  /** The scheme, host and port that it leads to. */
  readonly origin: string;
  /** The version of HTTP that it speaks. */
  readonly version: HttpVersion;
  /** Resolves once it has closed, with the reason. */
  readonly closed: Promise<CloseReason>;
  /**
   * Makes a request, where a relative URL is taken from `origin`. The response is as the server
   * sent it: no redirect is followed and no content coding is undone.
   */
  fetch(input: string | URL | Request, init?: HttpRequestInit): Promise<Response>;
  /** Takes no more requests, lets those under way finish, and cuts them when time is up. */
  close(options?: DrainOptions): Promise<void>;
  /** Lets it keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while it is open. */
  unref(): void;
}

/** The half of a client connection that every version of HTTP shares. */
export abstract class ClientSession implements HttpConnection {
  abstract readonly version: HttpVersion;
  readonly origin: string;
  /** The connection. The role sets it on opening. */
  wsi!: Wsi;
  /** For a pool. The role calls it, in the middle of its work, when `capacity` may have changed. */
  onCapacity: (() => void) | undefined = undefined;
  readonly #closed = Promise.withResolvers<CloseReason>();
  /** Requests that `fetch` has taken and not yet sent. That takes no I/O, so it is soon over. */
  readonly #preparing = new Set<Promise<unknown>>();
  #closing = false;
  #ended = false;

  /** A session with `origin`, which has no connection until the role opens it. */
  constructor(origin: string) {
    this.origin = origin;
  }

  /** How many more requests could start at once. It is 0 for good once `reusable` is false. */
  abstract get capacity(): number;
  /** Whether it still takes requests. */
  abstract get reusable(): boolean;
  /**
   * Sends a request, and resolves with the head of its response. A `ConnectionError` with the code
   * `not_sent` means that the server cannot have acted on it.
   */
  abstract send(request: ClientRequest): Promise<ClientResponse>;
  /** Takes no more requests, and closes after those under way. */
  protected abstract retire(): void;

  get closed(): Promise<CloseReason> {
    return this.#closed.promise;
  }

  async fetch(input: string | URL | Request, init: HttpRequestInit = {}): Promise<Response> {
    const url = new URL(input instanceof Request ? input.url : input, this.origin);
    if (url.origin !== this.origin) {
      const message = `This connection leads to ${this.origin}, and not to ${url.origin}.`;
      throw new UsageError("invalid_argument", message);
    }
    if (this.#closing) throw new ConnectionError(TOO_LATE);
    const preparing = toClientRequest(input instanceof Request ? input : url, init);
    this.#preparing.add(preparing);
    const response = preparing.then((request) => this.send(request));
    const forget = (): boolean => this.#preparing.delete(preparing);
    preparing.then(forget, forget);
    return toResponse(await response, url.href);
  }

  async close(options: DrainOptions = {}): Promise<void> {
    checkOptions("close", options, DRAIN_RULES);
    const { timeout = 10_000, signal } = options;
    this.#closing = true;
    if (this.#preparing.size > 0) await Promise.allSettled(this.#preparing);
    if (this.#ended) return;
    const cut = (): void => this.wsi.abort();
    const deadline = new Sul(this.wsi.context.scheduler, cut);
    deadline.schedule(timeout * 1000);
    this.retire();
    const forget = onAbort(signal, cut);
    await this.closed;
    deadline.cancel();
    forget();
  }

  ref(): void {
    this.wsi.ref();
  }

  unref(): void {
    this.wsi.unref();
  }

  /** Closes it. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** From the role: the connection has closed, or has left HTTP. */
  protected ended(reason: CloseReason): void {
    this.#ended = true;
    this.#closed.resolve(reason);
  }
}
