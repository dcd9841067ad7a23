import type { Address, Binary, CloseReason, Context, SendResult, TlsInfo } from "@netrole/core";

/**
 * One connection: TCP, TLS, Unix, a file or a pair of streams. Its messages go to the `message`
 * handler or, without one, wait for `read`, `for await` or `readable`. Disposing it closes it.
 */
export interface Socket<Message = Uint8Array, Data = unknown>
  extends AsyncDisposable, AsyncIterable<Message> {
  /** Whatever the program keeps for this connection. */
  data: Data;
  /** The context that it runs on. */
  readonly context: Context;
  /** The peer's address, if it has one. */
  readonly remoteAddress: Address | undefined;
  /** This end's address, if it has one and is open. */
  readonly localAddress: Address | undefined;
  /** The TLS session that protects it, if any does. */
  readonly tls: TlsInfo | undefined;
  /** Its place among events that are ready together. It may be changed at any time. */
  priority: number;
  /** Milliseconds that the peer may stay silent. Setting it starts the count again. */
  readTimeout: number;

  /** Frames and sends one message. Text goes as UTF-8. The buffer may be reused at once. */
  send(data: string | Binary): SendResult;
  /** Bytes sent that the system has not yet taken. */
  readonly bufferedAmount: number;
  /** Resolves once the socket is not congested, or has closed. It never rejects. */
  readonly ready: Promise<void>;

  /** The next message, or nothing at the end. It rejects if the connection failed before that. */
  read(options?: { signal?: AbortSignal }): Promise<Message | undefined>;
  /** Stops reading, and so, in time, stops the peer. */
  pause(): void;
  /** Ends a pause. */
  resume(): void;

  /** The messages as a stream. Cancelling it closes the socket. */
  readonly readable: ReadableStream<Message>;
  /** A stream into `send`. Closing it is `end`, and asking for it turns `halfOpen` on. */
  readonly writable: WritableStream<string | Binary>;

  /** Sends what is buffered and then the end of the stream, while reading goes on. */
  end(): void;
  /** Stops reading, sends what is buffered, and resolves once the connection has closed. */
  close(): Promise<void>;
  /** Closes at once. The peer sees a reset. */
  terminate(): void;
  /** Resolves with the reason once the connection has closed. It never rejects. */
  readonly closed: Promise<CloseReason>;

  /** Lets this socket keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while this socket is open. */
  unref(): void;
}
