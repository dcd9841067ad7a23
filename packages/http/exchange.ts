import type { Address, Binary, SendResult, TcpAddress, TlsInfo, Vhost } from "@netrole/core";
import type { Field, FieldsInit } from "./fields.ts";

/** A version of HTTP. */
export type HttpVersion = "1.0" | "1.1" | "2";

/** What a Fetch handler is told beside its `Request`. It is a `Deno.ServeHandlerInfo` too. */
export interface HandlerInfo {
  /** The client's address. */
  readonly remoteAddr: Address;
  /** Resolves once the whole response is written, and rejects if the client left before that. */
  readonly completed: Promise<void>;
  /** The version of HTTP. */
  readonly version: HttpVersion;
  /** The request's target as it was sent, such as `/a/../b?c`. */
  readonly target: string;
  /** The request's fields as they were sent: in order, in their own case, and not joined. */
  readonly rawHeaders: readonly Field[];
  /** The fields that followed the request's body, once that has been read to its end. */
  readonly trailers: readonly Field[];
  /** The TLS session, if there is one. */
  readonly tls: TlsInfo | undefined;
  /** The vhost that the request came to. Its topics reach that vhost's WebSockets. */
  readonly vhost: Vhost;
  /** Sends an interim response, such as 103 Early Hints. An HTTP/1.0 client is sent none. */
  inform(status: number, headers?: FieldsInit): void;
  /** Sets the fields that follow the response's body. Call it before that body ends. */
  setTrailers(trailers: FieldsInit): void;
  /**
   * Reads the request's body with no stream, even that of a GET. Each chunk is yours to keep, and
   * reading waits while a promise from `consume` is pending. It rejects if the body is cut short.
   */
  read(consume: (chunk: Uint8Array<ArrayBuffer>) => unknown): Promise<void>;
}

/**
 * One request and its response, with no `Request` or `Response` built. Answer with `respond`, or
 * with `start`, `write` and `end`. After the client has left, these do nothing.
 */
export interface Exchange extends HandlerInfo {
  /** The request's method. */
  readonly method: string;
  /** Aborts if the client leaves before the response is complete. */
  readonly signal: AbortSignal;
  /** A request field by its name in any case, with its lines joined. */
  header(name: string): string | undefined;
  /** Sends a whole response. */
  respond(status: number, headers?: FieldsInit, body?: string | Binary): void;
  /** Sends the head of a response whose body will follow. */
  start(status: number, headers?: FieldsInit): void;
  /**
   * Sends a part of the body. After `congested`, wait for `ready`. Where the response can have no
   * content, as for a HEAD, this ends it, aborts `signal` and says `refused`.
   */
  write(chunk: string | Binary): SendResult;
  /** Resolves once there is room to write, or the client has left. */
  readonly ready: Promise<void>;
  /** Ends the body. */
  end(): void;
  /** Gives up on the response, in a way that the client cannot take for a complete one. */
  abort(): void;
}

/** Answers a request, as a handler of `Deno.serve` does. */
export type FetchHandler = (request: Request, info: HandlerInfo) => Response | Promise<Response>;

/**
 * A handler that counts on a TCP client, as a `Deno.ServeHandler<Deno.NetAddr>` does. Its two
 * signatures differ so that TypeScript types an inline handler by {@linkcode FetchHandler} alone.
 */
export interface TcpFetchHandler {
  (request: Request, info: HandlerInfo & { remoteAddr: TcpAddress }): ReturnType<FetchHandler>;
  <Info extends HandlerInfo & { remoteAddr: TcpAddress }>(
    request: Request,
    info: Info,
  ): ReturnType<FetchHandler>;
}

/** Answers a request through its exchange, now or later. */
export type ExchangeHandler = (exchange: Exchange) => unknown;
