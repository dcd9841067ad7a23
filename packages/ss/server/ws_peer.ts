import { isUtf8 } from "node:buffer";
import { copyBytes, encodeUtf8 } from "@netrole/core/internal";
import type { Socket, WebSocketProtocol } from "@netrole/ws";
import { END, WHOLE } from "../backend.ts";
import { StreamError } from "../errors.ts";
import type { AcceptedStream, Acceptor, Peer } from "./accepted.ts";
import { requestMetadata } from "./request_metadata.ts";

interface Session {
  readonly metadata: Map<string, string>;
  stream?: AcceptedStream;
}

const TEXT = new TextDecoder("utf-8", { ignoreBOM: true });

/** The WebSocket protocol whose connections become streams of `acceptor`. */
export function streamProtocol(
  acceptor: Acceptor,
  origins: WebSocketProtocol["origins"],
): WebSocketProtocol<Session> {
  const { type, options } = acceptor;
  return {
    name: type.ws_subprotocol || undefined,
    origins,
    borrow: true,
    maxMessageSize: options.maxMessageSize,
    handshake(request, info) {
      const metadata = requestMetadata(type, request.method, info);
      return metadata ? { data: { metadata } } : new Response(null, { status: 400 });
    },
    open(socket): void {
      socket.data.stream = acceptor.open(new WsPeer(socket, type.ws_binary));
      socket.data.stream.start(socket.data.metadata, "SERVER_UPGRADE");
    },
    message({ data: { stream } }, data): void {
      const text = typeof data === "string";
      stream!.backend.receive(text ? encodeUtf8(data) : data, WHOLE, text);
    },
    close: ({ data: { stream } }, { error }) => stream?.lost(error),
  };
}

class WsPeer implements Peer {
  readonly kind = "ws";
  readonly remoteAddress: Peer["remoteAddress"];
  readonly tls: Peer["tls"];
  readonly #socket: Socket<Session>;
  readonly #binary: boolean;
  /** The message that is being sent in parts. */
  #parts: WritableStreamDefaultWriter<Uint8Array> | undefined;
  #sending: Promise<void> | undefined;

  constructor(socket: Socket<Session>, binary: boolean) {
    this.#socket = socket;
    this.#binary = binary;
    this.remoteAddress = socket.remoteAddress;
    this.tls = socket.tls;
  }

  write(bytes: Uint8Array, flags: number): Promise<void> | undefined {
    const socket = this.#socket;
    if ((flags & WHOLE) !== WHOLE) return this.#writePart(bytes, flags);
    if (!this.#binary && !isUtf8(bytes)) {
      const message = 'A text message must be UTF-8. Set "ws_binary" in the policy for others.';
      throw new StreamError("refused", message);
    }
    return socket.send(this.#binary ? bytes : TEXT.decode(bytes)) === "congested"
      ? socket.ready
      : undefined;
  }

  setRef(ref: boolean): void {
    this.#socket[ref ? "ref" : "unref"]();
  }

  pause(): void {
    this.#socket.pause();
  }

  resume(): void {
    this.#socket.resume();
  }

  close(failed: boolean): void {
    const socket = this.#socket;
    socket.resume();
    if (this.#parts) this.#parts.abort().catch(() => {}).then(() => socket.terminate());
    else if (this.#sending) this.#sending.then(() => socket.close(failed ? 1011 : 1000));
    else socket.close(failed ? 1011 : 1000);
  }

  #writePart(bytes: Uint8Array, flags: number): Promise<void> {
    if (!this.#parts) {
      const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
      this.#parts = writable.getWriter();
      // A failure closes the socket, and reaches the stream from there.
      this.#sending = this.#socket.sendStream(readable, { type: this.#binary ? "binary" : "text" })
        .catch(() => this.#socket.terminate());
    }
    const written = this.#parts.write(copyBytes(bytes)).catch(() => {});
    if (!(flags & END)) return written;
    this.#parts.close().catch(() => {});
    this.#parts = undefined;
    return this.#sending!;
  }
}
