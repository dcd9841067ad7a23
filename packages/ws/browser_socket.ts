import { copyBytes, utf8Length, viewBytes } from "@netrole/core/internal";
import { CloseCode } from "./errors.ts";
import type { Message, Socket } from "./socket.ts";
import { closeEventFor, type Ending, errorEvent, EventHandlers } from "./web_socket_events.ts";

const CONNECTING = 0, OPEN = 1, CLOSING = 2, CLOSED = 3;

/**
 * The browser's interface over a socket of either side. The web platform documents its members.
 * @ignore
 */
export abstract class BrowserSocket extends EventHandlers {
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

  /** The URL of its handshake. */
  readonly url: string;
  /** The form that binary messages take. */
  binaryType: "blob" | "arraybuffer" = "blob";
  #socket: Socket | undefined;
  #state = CONNECTING;
  /** Set while a Blob is being read, which later sends wait behind. */
  #sending: Promise<void> | undefined;
  #waitingBytes = 0;

  /** Makes one that is still connecting. */
  constructor(url: string) {
    super();
    this.url = url;
  }

  /** It was closed before it had opened. */
  protected abstract cancel(code: number | undefined, reason: string): void;

  /** Whether `close` takes `code`. */
  protected mayCloseWith(code: number): boolean {
    return code === CloseCode.normal || (code >= 3000 && code <= 4999);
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
    if (code !== undefined && !this.mayCloseWith(code)) {
      throw new DOMException("The code must be 1000, or 3000 to 4999.", "InvalidAccessError");
    }
    if (utf8Length(reason) > 123) {
      throw new DOMException("The reason must be at most 123 bytes.", "SyntaxError");
    }
    if (this.#state >= CLOSING) return;
    this.#state = CLOSING;
    if (!this.#socket) this.cancel(code, reason);
    else if (this.#sending) this.#inTurn(() => this.#socket!.close(code, reason));
    else this.#socket.close(code, reason);
  }

  #inTurn(step: () => Promise<void> | void): void {
    const turn: Promise<void> = Promise.resolve(this.#sending).then(step)
      .catch(() => this.#socket!.close(CloseCode.internalError, "A Blob could not be read."))
      .finally(() => this.#sending === turn && (this.#sending = undefined));
    this.#sending = turn;
  }

  /** The handshake is done. */
  protected opened(socket: Socket): void {
    this.#socket = socket;
    if (this.#state !== CONNECTING) return;
    this.#state = OPEN;
    this.dispatchEvent(new Event("open"));
    // Code that awaits "open" has to run, and add its listeners, before the first message.
    socket.pause();
    Promise.resolve().then(() => socket.vhost.context.defer(() => socket.resume()));
  }

  /** A message arrived. */
  protected received(message: Message): void {
    if (this.#state !== OPEN) return;
    const data = typeof message === "string"
      ? message
      : this.binaryType === "blob"
      ? new Blob([message])
      : (message.length === message.buffer.byteLength ? message : copyBytes(message)).buffer;
    this.dispatchEvent(new MessageEvent("message", { data, origin: new URL(this.url).origin }));
  }

  /** The connection is gone, or never came. */
  protected ended({ clean, code, reason, error }: Ending): void {
    if (this.#state === CLOSED) return;
    this.#state = CLOSED;
    if (error) this.dispatchEvent(errorEvent(error));
    this.dispatchEvent(closeEventFor({ clean, code, reason }));
  }
}
