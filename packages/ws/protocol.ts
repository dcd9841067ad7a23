import type { BackpressureOptions, Protocol, Publication } from "@netrole/core";
import type { FieldsInit, HandlerInfo } from "@netrole/http";
import type { CompressionOptions } from "./deflate_offer.ts";
import type { CloseInfo, Message, MessageType, Socket } from "./socket.ts";

/** What a socket does when things happen. One that throws or rejects closes its socket with 1011. */
export interface Handlers<Data = unknown, Shared = unknown> {
  /** The handshake is done. */
  open?(socket: Socket<Data, Shared>): unknown;
  /** A whole message arrived. While a promise from this is pending, reading pauses. */
  message?(socket: Socket<Data, Shared>, data: Message): unknown;
  /**
   * A message of more than `streamThreshold` bytes has begun to arrive. It comes no faster than
   * `body` is read, and what is unread when this handler finishes is dropped.
   */
  stream?(
    socket: Socket<Data, Shared>,
    body: ReadableStream<Uint8Array<ArrayBuffer>>,
    type: MessageType,
  ): unknown;
  /** There is room again after a send that said `congested`. */
  drain?(socket: Socket<Data, Shared>): unknown;
  /** A publication was dropped for this socket, because `slowSubscriber` is `drop`. */
  dropped?(socket: Socket<Data, Shared>, publication: Publication): unknown;
  /** A ping arrived, and has been answered. */
  ping?(socket: Socket<Data, Shared>, data: Uint8Array<ArrayBuffer>): unknown;
  /** A pong arrived. */
  pong?(socket: Socket<Data, Shared>, data: Uint8Array<ArrayBuffer>): unknown;
  /** The connection is gone. It is called once for each `open`. */
  close?(socket: Socket<Data, Shared>, info: CloseInfo): unknown;
}

/** The limits and habits of a socket, on either side. */
export interface SocketOptions extends BackpressureOptions {
  /**
   * The most bytes in a message, once inflated. More closes with 1009.
   * @default 16 MiB, or no limit where there is a `stream` handler
   */
  maxMessageSize?: number;
  /** Messages with more bytes than this go to the `stream` handler. @default 64 KiB */
  streamThreshold?: number;
  /** Offers or accepts permessage-deflate. It costs processor time on both ends. @default false */
  compression?: boolean | CompressionOptions;
  /** Binary messages are views that are valid only until `message` returns. @default false */
  borrow?: boolean;
  /** A ping is sent after a whole interval of this many milliseconds in silence. @default 25000 */
  pingInterval?: number;
  /** A peer that is silent for this many milliseconds after that ping is cut off. @default 20000 */
  pongTimeout?: number;
  /** Milliseconds for the peer to finish the closing handshake. @default 5000 */
  closeTimeout?: number;
  /**
   * What a publication does to a subscriber that is not keeping up. `close` queues it, and closes
   * the socket past `maxBuffered`. `drop` drops it while the socket is congested. @default "close"
   */
  slowSubscriber?: "close" | "drop";
}

/** How a handshake is accepted. */
export interface Acceptance<Data = unknown> {
  /** The socket's `data`. */
  data?: Data;
  /** More headers for the response, such as `Set-Cookie`. */
  headers?: FieldsInit;
  /** The subprotocol. It is named only if the client offered it. @default the protocol's `name` */
  protocol?: string;
}

/** What a handshake hook is told beside its `Request`. */
export interface HandshakeInfo extends HandlerInfo {
  /** The subprotocols that the client offers, best first. */
  readonly protocols: readonly string[];
}

/** What a handshake hook decides: a `Response` refuses, and anything else accepts. */
export type Verdict<Data = unknown> = Response | Acceptance<Data> | void;

/** A server's protocol: its name, handlers and limits. */
export interface WebSocketProtocol<Data = unknown, Shared = unknown>
  extends Protocol<Shared>, Handlers<Data, Shared>, SocketOptions {
  /** Sees each valid handshake whose origin is allowed, and refuses or accepts it. */
  handshake?(request: Request, info: HandshakeInfo): Verdict<Data> | Promise<Verdict<Data>>;
  /**
   * The other sites whose pages may connect: a list such as `["https://app.example"]`, a test, or
   * `"*"` for all. The server's own host name, and clients that send no `Origin`, always may.
   */
  origins?: "*" | readonly string[] | ((origin: string) => boolean);
}
