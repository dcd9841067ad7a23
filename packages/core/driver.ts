import type { Address } from "./address.ts";
import type { Capabilities } from "./capabilities.ts";
import type { CloseReason } from "./close_reason.ts";
import type { Connection } from "./connection.ts";
import { UsageError } from "./errors.ts";
import type { Loop } from "./loop.ts";
import type { Clock } from "./sul.ts";
import type { TlsInfo } from "./tls_info.ts";

/**
 * What moves a connection's bytes: a driver's sockets, a mux, or a TLS session. One transport may
 * serve many connections, telling them apart by `wsi.handle`.
 *
 * It reports back through the connection's `establish`, `receive`, `receiveEnd`, `transmit` and
 * `abort`. Only `abort` may be called from inside one of these methods.
 */
export interface Transport {
  /** The connection that carries this one. A socket has none. */
  readonly parent?: Connection;
  /** How many connections lie beneath: 0 for a socket. */
  readonly depth: number;
  /** The session, where this transport is TLS. */
  readonly tls?: TlsInfo;
  /**
   * Writes or copies as many of `bytes` as it can now, and returns the count. After a short count
   * it calls `wsi.transmit()` when it can take more. So a readiness-based driver writes, and a
   * completion-based one copies into its own bounded buffers.
   */
  write(wsi: Connection, bytes: Uint8Array): number;
  /** Starts or stops the flow of `receive` calls. It starts on. A few may follow a stop. */
  setReading(wsi: Connection, reading: boolean): void;
  /** Tells the peer that no more will come. `final` says that nothing more will be read either. */
  shutdown(wsi: Connection, final: boolean): void;
  /** Releases the connection. It is the last call. Unless `orderly`, the peer sees a reset. */
  close(wsi: Connection, reason: CloseReason, orderly: boolean): void;
  /** One end's address. Without this, the parent's is used. */
  address?(wsi: Connection, end: "local" | "remote"): Address | undefined;
  /** Sets whether the connection keeps the process alive. Without this, the parent is asked. */
  setRef?(wsi: Connection, ref: boolean): void;
}

/** Makes the connection for a new socket. The driver registers it, then calls `establish`. */
export type Adopt = (transport: Transport, handle: unknown) => Connection;

/** How a listening socket is set up. */
export interface BindOptions {
  /** How many connections the system queues before they are accepted. */
  readonly backlog: number;
  /** Whether other sockets may listen on the same port and share its connections. */
  readonly reusePort: boolean;
  /** Whether an IPv6 socket refuses IPv4. */
  readonly ipv6Only: boolean;
  /** The name that the user gave, which is what a network permission is granted for. */
  readonly name: string | undefined;
}

/** How an outgoing socket is set up. */
export interface ConnectOptions {
  /** The name that the user gave, which is what a network permission is granted for. */
  readonly name: string | undefined;
  /** The IP address to connect from, of the same family as the peer's. */
  readonly localAddress?: string;
  /** The interface to leave by. */
  readonly interface?: string;
  /** IPv4's type of service, or IPv6's traffic class. */
  readonly typeOfService?: number;
  /** The priority in this machine's queues. */
  readonly packetPriority?: number;
}

/** For a driver with no way to steer or mark a socket's packets: refuses those options by name. */
export function refuseMarks(driver: string, options: ConnectOptions): void {
  for (const name of ["interface", "typeOfService", "packetPriority"] as const) {
    if (options[name] === undefined) continue;
    const message = `"${name}" needs the Linux driver (Deno on Linux, with --allow-ffi), and ` +
      `this context's is ${driver}.`;
    throw new UsageError("unsupported", message);
  }
}

/** A listening socket. */
export interface Binding {
  /** Where it listens, with the port that the system picked. */
  readonly address: Address;
  /** Sets whether it keeps the process alive. */
  setRef(ref: boolean): void;
  /** Stops listening. Accepted connections go on. */
  close(): void;
}

/** A context's way to the outside world. */
export interface Driver extends Clock {
  /** The name that `context.driver` gives. */
  readonly name: string;
  /** What it offers beyond listening and connecting. Ask through `capability`. */
  readonly capabilities?: Partial<Capabilities>;
  /** Ties it to its one loop, whose `runTimers` and `settle` it calls from then on. */
  start(loop: Loop): void;
  /** Milliseconds since 1970. */
  date(): number;
  /** Asks for a call of `loop.settle()` at the end of this turn. */
  requestSettle(): void;
  /** The addresses of a host name, best first. A permission may be for one `port` only. */
  resolve(name: string, port: number): Promise<string[]>;
  /** Listens. It rejects with the system's own error if that refuses. */
  listen(address: Address, options: BindOptions, adopt: Adopt): Promise<Binding>;
  /** Accepts from a descriptor that already listens. Closing the binding closes only that copy. */
  inherit?(fd: number, backlog: number, adopt: Adopt): Promise<Binding>;
  /** Starts to connect. It throws, or the connection is later established or aborted. */
  connect(address: Address, options: ConnectOptions, adopt: Adopt): Connection;
  /** Releases what it holds, once every connection and listener has closed. */
  stop(): void;
}
