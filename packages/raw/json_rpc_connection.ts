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

/** The `readyState` of a standard WebSocket that is not open yet. */
const CONNECTING = 0;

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

/** The way to send on a connection. A standard WebSocket throws until it is open, so that is awaited. */
export function senderFor(connection: MessageConnection): (message: string) => unknown {
  const send = (message: string): unknown => connection.send(message);
  const socket = connection as WebSocket;
  if (!("addEventListener" in connection) || socket.readyState !== CONNECTING) return send;
  let early: string[] | undefined = [];
  socket.addEventListener("open", () => {
    early!.forEach(send);
    early = undefined;
  }, { once: true });
  return (message) => early ? early.push(message) : send(message);
}
