/**
 * Anything that carries whole messages: a socket with a framing, a Netrole WebSocket, or a standard
 * one. With nothing but `send`, hand each message that arrives to `receive` yourself.
 */
export interface MessageConnection {
  /** Sends one message. */
  send(message: string): unknown;
  /** Closes the connection. */
  close?(): unknown;
  /** Settles once it has closed. */
  readonly closed?: PromiseLike<unknown>;
}

/** Who hears from a connection. */
export interface MessageSink {
  message(data: unknown): void;
  /** No more will arrive. */
  end(cause?: unknown): void;
}

/** Passes on a connection's messages, in whichever way it offers them. */
export async function follow(connection: MessageConnection, sink: MessageSink): Promise<void> {
  if (Symbol.asyncIterator in connection) {
    try {
      for await (const data of connection as AsyncIterable<unknown>) sink.message(data);
      sink.end();
    } catch (cause) {
      sink.end(cause);
    }
  } else if ("addEventListener" in connection) {
    const socket = connection as WebSocket;
    // A Blob could only be read out of turn.
    if (socket.binaryType === "blob") socket.binaryType = "arraybuffer";
    socket.addEventListener("message", ({ data }) => sink.message(data));
    socket.addEventListener("close", () => sink.end());
  }
}
