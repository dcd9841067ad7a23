import type { CloseReason, Role, Wsi } from "@netrole/core";
import { Connection, type Transport } from "@netrole/core/internal";
import { CloseCode } from "./errors.ts";
import type { Consumer } from "./inbox.ts";
import type { WebSocketProtocol } from "./protocol.ts";
import type { SessionSocket } from "./session_socket.ts";
import type { CloseInfo, Message, Socket } from "./socket.ts";

/** The most bytes in one message. */
const MAX_MESSAGE = 60 * 1024;

/** A byte stream inside a socket's binary messages. A WebSocket has no half-close, so nor has this. */
class Tunnel implements Transport, Consumer {
  readonly parent: Connection;
  readonly depth: number;
  wsi!: Connection;
  readonly #socket: SessionSocket;

  constructor(socket: SessionSocket) {
    this.#socket = socket;
    this.parent = socket.wsi as Connection;
    this.depth = this.parent.transport.depth + 1;
  }

  write(_wsi: Connection, bytes: Uint8Array): number {
    let taken = 0;
    while (taken < bytes.length && !this.parent.congested) {
      this.#socket.send(bytes.subarray(taken, taken += MAX_MESSAGE));
    }
    return Math.min(taken, bytes.length);
  }

  setReading(_wsi: Connection, reading: boolean): void {
    if (reading) this.#socket.resume();
    else this.#socket.pause();
  }

  shutdown(): void {
    this.parent.context.defer(() => this.#socket.close());
  }

  close(_wsi: Connection, _reason: CloseReason, orderly: boolean): void {
    if (orderly) this.shutdown();
    else this.parent.context.defer(() => this.#socket.terminate());
  }

  message(data: Message): void {
    if (typeof data !== "string") return this.wsi.receive(data);
    const error = new Error("Only binary messages are understood here.");
    this.#socket.fail(CloseCode.unsupportedData, error.message, "peer", error);
  }

  drained(): void {
    this.wsi.transmit();
  }

  /** The inner role is asked to drain too, and its close closes the socket. */
  shutDown(): void {}

  closed({ fault, error }: CloseInfo): void {
    if (!error) return this.wsi.receiveEnd();
    const code = "code" in error ? String(error.code) : "protocol_error";
    this.wsi.abort({ code, fault, message: error.message, cause: error });
  }
}

/** Runs `role` on a byte stream inside a socket that has no `message` handler and no `retry`. */
export function tunnel<Data>(socket: Socket, role: Role<Data>, data: Data): Wsi<Data> {
  const carrier = socket as SessionSocket;
  const transport = new Tunnel(carrier);
  carrier.openInbox().attach(transport);
  // Whether to stop reading under congestion is for the inner role to say.
  carrier.wsi.limits = { ...carrier.wsi.limits, throttle: false };
  const wsi = new Connection(transport.parent.site, transport, undefined, role, data);
  transport.wsi = wsi as Connection;
  wsi.establish();
  return wsi;
}

/** A server's protocol whose connections are byte streams. `accept` calls `wsi.become`. */
export function tunnelProtocol(
  name: string,
  accept: (wsi: Wsi, socket: Socket) => void,
): WebSocketProtocol {
  const role: Role<Socket> = { name, open: (wsi) => accept(wsi, wsi.data), data: () => 0 };
  return { name, open: (socket) => tunnel(socket, role, socket) };
}
