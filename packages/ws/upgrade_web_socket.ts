import { callGuarded, checkOptions, is } from "@netrole/core/internal";
import { exchangeOf } from "@netrole/http/internal";
import { BrowserSocket } from "./browser_socket.ts";
import { CloseCode, isWireCode } from "./errors.ts";
import type { Socket } from "./socket.ts";
import { upgradeOne, type UpgradeSettings } from "./upgrade_one.ts";

/** Options for {@linkcode upgradeWebSocket}: Deno's two, and a socket's limits. */
export interface UpgradeWebSocketOptions extends UpgradeSettings {
  /**
   * Seconds, as in Deno, after which a silent peer is cut off, with a ping half way. 0 is never.
   * @default what `pingInterval` and `pongTimeout` say
   */
  idleTimeout?: number;
}

/** What {@linkcode upgradeWebSocket} returns. */
export interface WebSocketUpgrade {
  /** What the handler must return. */
  readonly response: Response;
  /** It opens once the response is sent. Its `binaryType` starts as `arraybuffer`. */
  readonly socket: WebSocket;
}

/**
 * Accepts a WebSocket as `Deno.upgradeWebSocket` does. If the request is no valid handshake, or its
 * origin is not allowed, the response is the refusal and the socket closes without opening.
 *
 * ```ts
 * import { upgradeWebSocket } from "@netrole/ws";
 *
 * function fetch(request: Request): Response {
 *   const { socket, response } = upgradeWebSocket(request);
 *   socket.onmessage = (event) => socket.send(event.data);
 *   return response;
 * }
 * ```
 */
export function upgradeWebSocket(
  request: Request,
  { idleTimeout, ...settings }: UpgradeWebSocketOptions = {},
): WebSocketUpgrade {
  checkOptions("upgradeWebSocket", { idleTimeout }, {
    idleTimeout: (value) => value === 0 || !is.duration(value) ? undefined : "seconds, 0 or more",
  });
  if (idleTimeout !== undefined) {
    settings.pingInterval ??= idleTimeout * 500 || Infinity;
    settings.pongTimeout ??= idleTimeout * 500 || Infinity;
  }
  const socket = new AcceptedSocket(request, settings);
  return { socket: socket as unknown as WebSocket, response: socket.response };
}

type Listener = EventListenerOrEventListenerObject;

/** The guarded form of each listener, so that it can be found again and removed. */
const guards = new WeakMap<Listener, EventListener>();

class AcceptedSocket extends BrowserSocket {
  readonly response: Response;
  readonly #report: (error: unknown) => void;
  #socket: Socket | undefined;
  #cancelled: [code: number | undefined, reason: string] | undefined;

  constructor(request: Request, settings: UpgradeSettings) {
    super(request.url.replace(/^http/, "ws"));
    this.binaryType = "arraybuffer";
    this.response = upgradeOne(request, {
      open: (socket) => {
        this.opened(this.#socket = socket);
        if (this.#cancelled) socket.close(...this.#cancelled);
      },
      message: (_socket, data) => this.received(data),
      close: (_socket, info) => this.ended(info),
    }, settings);
    const { completed, vhost } = exchangeOf(request)!;
    this.#report = (error) => vhost.context.report(error, "a WebSocket's listener");
    const unopened = (error: unknown): void => this.#socket ? undefined : this.ended({ error });
    completed.then(() => {
      if (!this.#socket) unopened(new Error("The request was answered with no upgrade."));
    }, unopened);
  }

  protected cancel(code: number | undefined, reason: string): void {
    this.#cancelled = [code, reason];
  }

  protected override mayCloseWith(code: number): boolean {
    return isWireCode(code);
  }

  // An EventTarget takes a listener's failure for an uncaught error, which would end the server.
  override addEventListener(
    type: string,
    listener: Listener | null,
    options?: boolean | AddEventListenerOptions,
  ): void {
    if (!listener) return;
    if (!guards.has(listener)) guards.set(listener, AcceptedSocket.#guard(listener));
    super.addEventListener(type, guards.get(listener)!, options);
  }

  override removeEventListener(
    type: string,
    listener: Listener | null,
    options?: boolean | EventListenerOptions,
  ): void {
    super.removeEventListener(type, (listener && guards.get(listener)) ?? null, options);
  }

  static #guard(listener: Listener): EventListener {
    return function (this: AcceptedSocket, event: Event): void {
      const call = (): unknown =>
        typeof listener === "function" ? listener.call(this, event) : listener.handleEvent(event);
      callGuarded(call, (error) => {
        this.#report(error);
        this.close(CloseCode.internalError);
      });
    };
  }
}
