import type { Address, Binary, Fault, SendResult, TlsInfo, Vhost } from "@netrole/core";

/** A message as it is received: a string for text, and bytes for binary. */
export type Message = string | Uint8Array<ArrayBuffer>;

/** Which kind of message a stream is. */
export type MessageType = "text" | "binary";

/** How one message is sent. */
export interface SendOptions {
  /** Set false to send it uncompressed, as a secret beside a peer's own text should be. @default true */
  compress?: boolean;
}

/** How one message is streamed. */
export interface SendStreamOptions extends SendOptions {
  /** The bytes of a `text` message must be UTF-8. @default "binary" */
  type?: MessageType;
  /** Gives up. A message cannot be taken back, so once it has begun this closes the connection. */
  signal?: AbortSignal;
}

/** How one message goes to many. */
export interface FanOutOptions extends SendOptions {
  /** Sends it to this socket too. @default false */
  self?: boolean;
}

/** How a WebSocket ended. */
export interface CloseInfo {
  /** The code of whichever end closed first: 1005 if it gave none, 1006 if neither end closed. */
  readonly code: number;
  /** That end's reason. With 1006, the cause in words. */
  readonly reason: string;
  /** Whether both ends sent their close frames. */
  readonly clean: boolean;
  /** Whose fault it was. */
  readonly fault: Fault;
  /** What went wrong, unless `fault` is `none`. */
  readonly error: Error | undefined;
}

/** One WebSocket, on a server or a client. Disposing it closes it. */
export interface Socket<Data = unknown, Shared = unknown>
  extends AsyncIterable<Message>, AsyncDisposable {
  /** Your own state for this connection. */
  data: Data;
  /** What the protocol's `init` made for this vhost. */
  readonly shared: Shared;
  /** Where it is in its life. A client is `connecting` while it waits to reconnect. */
  readonly state: "connecting" | "open" | "closing" | "closed";
  /** The subprotocol that was agreed, or an empty string. */
  readonly protocol: string;
  /** The extensions that were agreed, as the server's header gave them, or an empty string. */
  readonly extensions: string;
  /** The peer's address. */
  readonly remoteAddress: Address | undefined;
  /** The TLS session, if there is one. */
  readonly tls: TlsInfo | undefined;
  /** The vhost whose topics it uses. */
  readonly vhost: Vhost;

  /** Sends a string as text and anything else as binary. The buffer may be reused at once. */
  send(data: string | Binary, options?: SendOptions): SendResult;
  /** Sends one message in fragments, as fast as the peer reads. Other sends wait behind it. */
  sendStream(
    source: AsyncIterable<string | Binary> | Iterable<string | Binary>,
    options?: SendStreamOptions,
  ): Promise<void>;
  /** Bytes that were sent and that the system has not yet taken. */
  readonly bufferedAmount: number;
  /** Resolves once there is room to send, or the socket has closed. It never rejects. */
  readonly ready: Promise<void>;
  /** Sends a ping with up to 125 bytes. The `pong` handler gets the answer. */
  ping(data?: string | Binary): SendResult;

  /** The next message, or nothing at the end. It rejects if the connection failed before that. */
  read(options?: { signal?: AbortSignal }): Promise<Message | undefined>;
  /** Hands messages to `handler`, starting with any that wait. It is for a protocol with none. */
  onMessage(handler: (data: Message) => unknown): void;
  /** The messages as a stream. It errors if the connection ends through a fault. */
  readonly readable: ReadableStream<Message>;
  /** Sends each chunk as a message. Closing it closes the socket. */
  readonly writable: WritableStream<string | Binary>;
  /** Stops reading until `resume`, which in time stops the peer. */
  pause(): void;
  /** Undoes `pause`. */
  resume(): void;

  /** Subscribes to exactly `topic`, so a name from a user is safe. Returns whether that is new. */
  subscribe(topic: string): boolean;
  /** Subscribes to a filter, where `+` is one `/`-separated level and a last `#` is any number. */
  subscribeFilter(filter: string): boolean;
  /** Undoes `subscribe`. Returns whether there was such a subscription. */
  unsubscribe(topic: string): boolean;
  /** Undoes `subscribeFilter`. Returns whether there was such a subscription. */
  unsubscribeFilter(filter: string): boolean;
  /** Sends to the other subscribers of `topic`, and returns how many took the message. */
  publish(topic: string, data: string | Binary, options?: FanOutOptions): number;
  /** Sends to the protocol's other connections on this vhost, and returns how many took it. */
  broadcast(data: string | Binary, options?: FanOutOptions): number;

  /** Starts the closing handshake, after all that was sent. `code` is 1000 if it is not given. */
  close(code?: number, reason?: string): void;
  /** Cuts the connection with no handshake. */
  terminate(): void;
  /** Resolves once it has closed for good. It never rejects. */
  readonly closed: Promise<CloseInfo>;
  /** Lets it keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while it is open. */
  unref(): void;
}
