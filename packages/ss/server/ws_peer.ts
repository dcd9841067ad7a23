import { isUtf8 } from "node:buffer";
import { encodeUtf8 } from "@netrole/core/internal";
import type { Socket, WebSocketProtocol } from "@netrole/ws";
import { type FrameWriter, frameWriter } from "@netrole/ws/internal";
import { END, START, WHOLE } from "../backend.ts";
import { StreamError } from "../errors.ts";
import { Utf8Lender } from "../utf8_lender.ts";
import type { AcceptedStream, Acceptor, Peer } from "./accepted.ts";
import { requestMetadata } from "./request_metadata.ts";

interface Session {
  readonly metadata: Map<string, string>;
  stream?: AcceptedStream;
}

const texts = new Utf8Lender();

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
      const lent = typeof data === "string" ? texts.lend(data) : data;
      stream!.backend.receive(lent ?? encodeUtf8(data as string), WHOLE, !lent);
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
  readonly #writer: FrameWriter;
  #inMessage = false;

  constructor(socket: Socket<Session>, binary: boolean) {
    this.#socket = socket;
    this.#binary = binary;
    this.#writer = frameWriter(socket as Socket);
    this.remoteAddress = socket.remoteAddress;
    this.tls = socket.tls;
  }

  write(bytes: Uint8Array, flags: number): Promise<void> | undefined {
    const text = !this.#binary;
    if (text && (flags & WHOLE) === WHOLE && !isUtf8(bytes)) {
      const message = 'A text message must be UTF-8. Set "ws_binary" in the policy for others.';
      throw new StreamError("refused", message);
    }
    this.#inMessage = !(flags & END);
    const result = this.#writer.sendFragment(bytes, text, (flags & START) !== 0, !this.#inMessage);
    return result === "congested" ? this.#socket.ready : undefined;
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
    if (this.#inMessage) socket.terminate();
    else socket.close(failed ? 1011 : 1000);
  }
}
