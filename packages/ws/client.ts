import { ConnectionError, type Context, Retry, UsageError } from "@netrole/core";
import {
  abortable,
  checkOptions,
  Loop,
  pickOptions,
  sleep,
  timedOut,
  withDeadline,
} from "@netrole/core/internal";
import { ClientConnection, dialUrl, parseUrl, URL_DIAL_RULES } from "@netrole/h1/internal";
import { ClientSession, toFields } from "@netrole/http/internal";
import { defaultContext } from "@netrole/net";
import { shakeHands } from "./client_handshake.ts";
import { CONNECT_RULES, type ConnectOptions, type Fresh } from "./client_options.ts";
import { Endpoint, SOCKET_RULES } from "./endpoint.ts";
import { Session } from "./session.ts";
import { SessionSocket } from "./session_socket.ts";
import type { CloseInfo, Socket } from "./socket.ts";

/** The options that only matter to a connection that is dialled. */
const DIALLING = [...Object.keys(URL_DIAL_RULES), "maxHeaderSize"]
  .filter((name) => name !== "context" && name !== "signal") as (keyof ConnectOptions)[];

/** A WebSocket that this end opened. */
export interface ClientSocket<Data = unknown> extends Socket<Data, undefined> {
  /** The headers of the server's answer to the handshake. */
  readonly headers: Headers;
}

/**
 * Opens a WebSocket. It rejects with a `HandshakeError` if the server refuses, and with a
 * `ConnectionError` if it cannot be reached. Messages wait until they are read, so none is missed.
 */
export async function connect<Data = unknown>(
  url: Fresh<string | URL>,
  options: ConnectOptions<Data> = {},
): Promise<ClientSocket<Data>> {
  checkOptions("connect", options, CONNECT_RULES);
  const unused = options.via && DIALLING.find((name) => options[name] !== undefined);
  if (unused) {
    const message = `connect: "${unused}" does nothing beside "via". Give it to that connection.`;
    throw new UsageError("invalid_option", message);
  }
  const client = new Client(url, options as ConnectOptions);
  await client.open(options.signal);
  return client as Socket as ClientSocket<Data>;
}

function fresh<Value>(value: Fresh<Value>): Value | Promise<Value> {
  return typeof value === "function" ? (value as () => Value)() : value;
}

class Client extends SessionSocket {
  headers = new Headers();
  readonly #url: Fresh<string | URL>;
  readonly #options: ConnectOptions;
  readonly #retry: Retry | undefined;
  /** Aborts when the user closes it, which ends all retrying. */
  readonly #wanted = new AbortController();
  #reconnecting: Promise<void> | undefined;
  #gone: PromiseWithResolvers<void> | undefined;
  #ref = true;

  constructor(url: Fresh<string | URL>, options: ConnectOptions) {
    const carrier = options.via instanceof ClientSession ? options.via.wsi : undefined;
    const { vhost } = Loop.of(options.context ?? carrier?.context ?? defaultContext());
    super(new Endpoint(pickOptions(options, SOCKET_RULES), vhost, true));
    if (options.onRetry && !options.retry) {
      throw new UsageError("invalid_option", 'connect: "onRetry" needs "retry".');
    }
    this.data = options.data;
    this.#url = url;
    this.#options = options;
    this.#retry = options.retry && new Retry(options.retry);
  }

  override get state(): Socket["state"] {
    return this.#reconnecting && !this.#wanted.signal.aborted ? "connecting" : super.state;
  }

  override get ready(): Promise<void> {
    if (this.#reconnecting) return this.#reconnecting;
    if (super.state !== "closing" || !this.#retry || this.#wanted.signal.aborted) {
      return super.ready;
    }
    // There will be room again on the next connection, once this one is gone.
    return (this.#gone ??= Promise.withResolvers()).promise.then(() => this.ready);
  }

  override close(code?: number, reason?: string): void {
    super.close(code, reason);
    this.#wanted.abort();
  }

  override terminate(): void {
    super.terminate();
    this.#wanted.abort();
  }

  override ref(): void {
    this.#ref = true;
    super.ref();
  }

  override unref(): void {
    this.#ref = false;
    super.unref();
  }

  /** Connects, for as long as the retry policy allows. `lost` is why the last connection ended. */
  async open(signal: AbortSignal | undefined, lost?: CloseInfo): Promise<void> {
    const { context } = this.vhost;
    const stop = AbortSignal.any([context.signal, ...signal ? [signal] : []]);
    stop.throwIfAborted();
    for (let failure = lost && { error: lost.error as unknown };;) {
      if (failure) {
        const delay = this.#retry?.next();
        if (delay === undefined) throw failure.error;
        if (failure.error) this.#options.onRetry?.(failure.error, delay);
        await sleep(context, delay, stop, this.#ref);
      }
      try {
        return await this.#try(stop);
      } catch (error) {
        stop.throwIfAborted();
        if (error instanceof UsageError) throw error;
        failure = { error };
      }
    }
  }

  protected override ended(info: CloseInfo): void {
    const { signal } = this.#wanted;
    this.#gone?.resolve();
    this.#gone = undefined;
    if (!this.#retry || signal.aborted || this.vhost.context.signal.aborted) {
      return super.ended(info);
    }
    // The retries start once the close handler has had its say.
    this.#reconnecting = Promise.resolve().then(() => this.open(signal, info)).catch((error) => {
      this.#reconnecting = undefined;
      this.finish(signal.aborted || !(error instanceof Error) ? info : gaveUp(info, error));
    });
    this.call("close", info);
  }

  #try(signal: AbortSignal): Promise<void> {
    const { headers, protocols = [], handshakeTimeout: timeout = 30_000 } = this.#options;
    const expired = (): Error =>
      new ConnectionError(timedOut("the WebSocket handshake", "handshakeTimeout", timeout));
    return withDeadline(this.vhost.context, { timeout, signal, expired }, async (signal) => {
      const [given, init] = await abortable(
        Promise.all([fresh(this.#url), fresh(headers)]),
        signal,
      );
      const url = parseUrl(given, ["ws", "wss", "http", "https"]);
      const { compression } = this.endpoint;
      const proposal = { url, fields: toFields(init), protocols, compression };
      const session = await this.#session(url, signal);
      try {
        await shakeHands(session, proposal, signal, (terms, wsi) => {
          Object.assign(this, terms);
          this.#retry?.reset();
          this.#reconnecting = undefined;
          if (!this.#ref) wsi.unref();
          wsi.become(Session.role, this);
        });
      } catch (error) {
        if (!this.#options.via) session.wsi.close();
        throw error;
      }
    });
  }

  async #session(url: URL, signal: AbortSignal): Promise<ClientSession> {
    const { via, maxHeaderSize } = this.#options;
    if (via) {
      const session = await abortable(Promise.resolve(fresh(via)), signal);
      return checkVia(session, url, this.vhost.context);
    }
    const session = new ClientConnection(url.origin, { maxHeaderSize, headerTimeout: Infinity });
    const { context } = this.vhost;
    const settings = { ...pickOptions(this.#options, URL_DIAL_RULES), context, signal };
    await dialUrl(url, settings, ClientConnection.role, session);
    return session;
  }
}

function checkVia(via: unknown, url: URL, context: Context): ClientSession {
  const refuse = (why: string): Error => new UsageError("invalid_option", `connect: "via" ${why}.`);
  if (!(via instanceof ClientSession)) throw refuse("must come from h1 or h2");
  if (via.wsi.context !== context) throw refuse('is on another context. Give that as "context"');
  if (/^(?:wss|https):$/.test(url.protocol) && !via.wsi.tls) {
    throw refuse(`has no TLS, which ${url.protocol}// needs`);
  }
  return via;
}

function gaveUp(lost: CloseInfo, error: Error): CloseInfo {
  if (error === lost.error || error instanceof UsageError && error.code === "invalid_state") {
    return lost;
  }
  const fault = error instanceof ConnectionError && error.fault !== "none" ? error.fault : "peer";
  return { ...lost, fault, error };
}
