import { copyBytes, utf8Length, viewBytes } from "@netrole/core/internal";
import { isToken } from "@netrole/http/internal";
import { type ClientSocket, connect } from "./client.ts";
import type { ConnectOptions } from "./client_options.ts";
import { CloseCode } from "./errors.ts";
import type { Handlers } from "./protocol.ts";
import type { Message } from "./socket.ts";
import { closeEvent, errorEvent, EventHandlers } from "./web_socket_events.ts";

/** What {@linkcode WebSocket} takes beyond the browser's, such as `headers` and `context`. */
export type WebSocketOptions = Omit<
  ConnectOptions,
  | keyof Handlers
  | "data"
  | "protocols"
  | "retry"
  | "retrying"
  | "borrow"
  | "streamThreshold"
  | "signal"
>;

const CONNECTING = 0, OPEN = 1, CLOSING = 2, CLOSED = 3;

/**
 * A client with the browser's interface, for code and libraries that expect it. That interface has
 * no way to wait for room: watch `bufferedAmount`, or use {@linkcode connect}.
 */
export class WebSocket extends EventHandlers {
  /** The handshake is under way. */
  static readonly CONNECTING = CONNECTING;
  /** Messages can be sent. */
  static readonly OPEN = OPEN;
  /** The closing handshake is under way. */
  static readonly CLOSING = CLOSING;
  /** It has closed, or could not be opened. */
  static readonly CLOSED = CLOSED;
  /** The handshake is under way. */
  readonly CONNECTING = CONNECTING;
  /** Messages can be sent. */
  readonly OPEN = OPEN;
  /** The closing handshake is under way. */
  readonly CLOSING = CLOSING;
  /** It has closed, or could not be opened. */
  readonly CLOSED = CLOSED;

  /** The URL that it connects to. */
  readonly url: string;
  /** The form that binary messages take. */
  binaryType: "blob" | "arraybuffer" = "blob";
  readonly #connecting = new AbortController();
  #socket: ClientSocket | undefined;
  #state = CONNECTING;
  /** Set while a Blob is being read, which later sends wait behind. */
  #sending: Promise<void> | undefined;
  #waitingBytes = 0;

  /** Starts to connect. Compression is offered, as a browser does. */
  constructor(
    url: string | URL,
    protocols: string | readonly string[] = [],
    options: WebSocketOptions = {},
  ) {
    super();
    this.url = checkUrl(url);
    const names = typeof protocols === "string" ? [protocols] : [...protocols];
    if (!names.every(isToken) || new Set(names).size < names.length) {
      throw new DOMException("Subprotocols must be distinct, valid names.", "SyntaxError");
    }
    connect(this.url, {
      compression: true,
      ...options,
      protocols: names,
      signal: this.#connecting.signal,
      open: (socket) => this.#opened(socket as ClientSocket, names.length > 0),
      message: (_socket, data) => this.#received(data),
      close: (_socket, { code, reason, clean, error }) =>
        this.#closed(clean ? code : CloseCode.abnormal, clean ? reason : "", error),
    }).catch((error) => this.#closed(CloseCode.abnormal, "", error));
  }

  /** One of the four constants. */
  get readyState(): number {
    return this.#state === OPEN && this.#socket!.state !== "open" ? CLOSING : this.#state;
  }

  /** The subprotocol that was agreed. */
  get protocol(): string {
    return this.#socket?.protocol ?? "";
  }

  /** The extensions that were agreed. */
  get extensions(): string {
    return this.#socket?.extensions ?? "";
  }

  /** Bytes that were sent and that the system has not yet taken. */
  get bufferedAmount(): number {
    return (this.#socket?.bufferedAmount ?? 0) + this.#waitingBytes;
  }

  /** Sends a message. */
  send(data: string | ArrayBufferLike | ArrayBufferView | Blob): void {
    if (this.#state === CONNECTING) {
      throw new DOMException("The WebSocket is not open yet.", "InvalidStateError");
    }
    if (this.#state !== OPEN) return;
    const payload = data instanceof Blob ? data : viewBytes(data) ?? String(data);
    if (!this.#sending && !(payload instanceof Blob)) return void this.#socket!.send(payload);
    const held = payload instanceof Uint8Array ? copyBytes(payload) : payload;
    const size = held instanceof Blob ? held.size : held.length;
    this.#waitingBytes += size;
    this.#inTurn(async () => {
      this.#socket!.send(held instanceof Blob ? await held.arrayBuffer() : held);
      this.#waitingBytes -= size;
    });
  }

  /** Closes, with 1000 or a code from 3000 to 4999. */
  close(code?: number, reason: string = ""): void {
    if (code !== undefined && code !== CloseCode.normal && !(code >= 3000 && code <= 4999)) {
      throw new DOMException("The code must be 1000, or 3000 to 4999.", "InvalidAccessError");
    }
    if (utf8Length(reason) > 123) {
      throw new DOMException("The reason must be at most 123 bytes.", "SyntaxError");
    }
    if (this.#state >= CLOSING) return;
    this.#state = CLOSING;
    if (!this.#socket) this.#connecting.abort(new Error("It was closed before it had opened."));
    else if (this.#sending) this.#inTurn(() => this.#socket!.close(code, reason));
    else this.#socket.close(code, reason);
  }

  #inTurn(step: () => Promise<void> | void): void {
    const turn: Promise<void> = Promise.resolve(this.#sending).then(step)
      .catch(() => this.#socket!.close(CloseCode.internalError, "A Blob could not be read."))
      .finally(() => this.#sending === turn && (this.#sending = undefined));
    this.#sending = turn;
  }

  #opened(socket: ClientSocket, needsProtocol: boolean): void {
    this.#socket = socket;
    if (needsProtocol && socket.protocol === "") {
      socket.terminate();
      return this.#closed(CloseCode.abnormal, "", new Error("The server picked no subprotocol."));
    }
    this.#state = OPEN;
    this.dispatchEvent(new Event("open"));
    // Code that awaits "open" has to run, and add its listeners, before the first message.
    socket.pause();
    Promise.resolve().then(() => socket.vhost.context.defer(() => socket.resume()));
  }

  #received(message: Message): void {
    if (this.#state !== OPEN) return;
    const data = typeof message === "string"
      ? message
      : this.binaryType === "blob"
      ? new Blob([message])
      : (message.length === message.buffer.byteLength ? message : copyBytes(message)).buffer;
    this.dispatchEvent(new MessageEvent("message", { data, origin: new URL(this.url).origin }));
  }

  #closed(code: number, reason: string, error: unknown): void {
    if (this.#state === CLOSED) return;
    this.#state = CLOSED;
    if (error) this.dispatchEvent(errorEvent(error));
    this.dispatchEvent(closeEvent({ code, reason, wasClean: !error }));
  }
}

function checkUrl(input: string | URL): string {
  const url = URL.parse(input);
  if (!url || !/^(?:ws|http)s?:$/.test(url.protocol) || url.href.includes("#")) {
    throw new DOMException("The URL must be ws:// or wss://, with no fragment.", "SyntaxError");
  }
  return url.href.replace(/^http/, "ws");
}
