import { isToken } from "@netrole/http/internal";
import { BrowserSocket } from "./browser_socket.ts";
import { connect } from "./client.ts";
import type { ConnectOptions } from "./client_options.ts";
import type { Handlers } from "./protocol.ts";
import type { Socket } from "./socket.ts";

/** What {@linkcode WebSocket} takes beyond the browser's, such as `headers` and `context`. */
export type WebSocketOptions = Omit<
  ConnectOptions,
  | keyof Handlers
  | "data"
  | "protocols"
  | "retry"
  | "onRetry"
  | "borrow"
  | "streamThreshold"
  | "signal"
>;

/**
 * A client with the browser's interface, for code and libraries that expect it. That interface has
 * no way to wait for room: watch `bufferedAmount`, or use {@linkcode connect}.
 */
export class WebSocket extends BrowserSocket {
  readonly #connecting = new AbortController();

  /** Starts to connect. Compression is offered, as a browser does. */
  constructor(
    url: string | URL,
    protocols: string | readonly string[] = [],
    options: WebSocketOptions = {},
  ) {
    super(checkUrl(url));
    const names = typeof protocols === "string" ? [protocols] : [...protocols];
    if (!names.every(isToken) || new Set(names).size < names.length) {
      throw new DOMException("Subprotocols must be distinct, valid names.", "SyntaxError");
    }
    connect(this.url, {
      compression: true,
      ...options,
      protocols: names,
      signal: this.#connecting.signal,
      open: (socket) => this.#opened(socket, names.length > 0),
      message: (_socket, data) => this.received(data),
      close: (_socket, info) => this.ended(info),
    }).catch((error) => this.ended({ error }));
  }

  /** Gives up on connecting. */
  protected cancel(): void {
    this.#connecting.abort(new Error("It was closed before it had opened."));
  }

  #opened(socket: Socket, needsProtocol: boolean): void {
    if (!needsProtocol || socket.protocol !== "") return this.opened(socket);
    socket.terminate();
    this.ended({ error: new Error("The server picked no subprotocol.") });
  }
}

function checkUrl(input: string | URL): string {
  const url = URL.parse(input);
  if (!url || !/^(?:ws|http)s?:$/.test(url.protocol) || url.href.includes("#")) {
    throw new DOMException("The URL must be ws:// or wss://, with no fragment.", "SyntaxError");
  }
  return url.href.replace(/^http/, "ws");
}
