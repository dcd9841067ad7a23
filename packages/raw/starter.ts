import { type CloseReason, ConnectionError, type Role, type Wsi } from "@netrole/core";
import { RawSocket } from "./raw_socket.ts";
import type { Socket } from "./socket.ts";
import type { SocketConfig } from "./socket_options.ts";

/** The first role of a connection that this end opens. It makes the socket. */
export class Starter<Message, Data> implements Role<undefined> {
  readonly name = "raw";
  readonly #config: SocketConfig<Message, Data>;
  readonly #socket = Promise.withResolvers<Socket<Message, Data>>();

  constructor(config: SocketConfig<Message, Data>) {
    this.#config = config;
  }

  /** The socket. Ask for it only once the connection has been made. */
  get socket(): Promise<Socket<Message, Data>> {
    return this.#socket.promise;
  }

  open(wsi: Wsi): void {
    this.#socket.resolve(new RawSocket(wsi, this.#config));
  }

  data(): number {
    return 0;
  }

  closed(_wsi: Wsi, reason: CloseReason): void {
    this.#socket.reject(new ConnectionError(reason));
  }
}
