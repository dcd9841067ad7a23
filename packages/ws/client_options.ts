import type { RetryPolicy } from "@netrole/core";
import { is, type Rules } from "@netrole/core/internal";
import type { UrlDialSettings } from "@netrole/h1";
import { URL_DIAL_RULES } from "@netrole/h1/internal";
import type { FieldsInit, HttpConnection } from "@netrole/http";
import { isToken } from "@netrole/http/internal";
import { SOCKET_RULES } from "./endpoint.ts";
import type { Handlers, SocketOptions } from "./protocol.ts";

/** A value, or a function that gives a fresh one for each try. */
export type Fresh<Value> = Value | (() => Value | Promise<Value>);

/** Options for {@linkcode connect}. */
export interface ConnectOptions<Data = unknown>
  extends Handlers<Data, undefined>, SocketOptions, UrlDialSettings {
  /** The socket's `data`. */
  data?: Data;
  /** The subprotocols to offer, best first. `socket.protocol` says which one the server picked. */
  protocols?: readonly string[];
  /** More headers for the handshake, such as `Authorization` or `Origin`. */
  headers?: Fresh<FieldsInit>;
  /** Milliseconds for each try, from fetching credentials to the server's answer. @default 30000 */
  handshakeTimeout?: number;
  /** The most bytes in the head of the server's answer. @default 64 KiB */
  maxHeaderSize?: number;
  /**
   * Tries again when connecting fails, and reconnects whenever the socket closes other than by its
   * own `close` or `terminate`. `open` and `close` are called for each connection. @default never
   */
  retry?: RetryPolicy;
  /** Hears of each failed try that `retry` conceals, and of the wait. Throw from it to give up. */
  onRetry?(error: unknown, delay: number): void;
  /** An open HTTP connection to make the handshake on, in place of dialling. */
  via?: Fresh<HttpConnection>;
}

export const CONNECT_RULES: Rules<ConnectOptions> = {
  ...SOCKET_RULES,
  ...URL_DIAL_RULES,
  data: is.anything,
  protocols: is.listOf((name) =>
    typeof name === "string" && isToken(name) ? undefined : "a name with no space or separator"
  ),
  headers: is.either(is.object, is.function),
  handshakeTimeout: is.duration,
  maxHeaderSize: is.between(256, 2 ** 24),
  retry: is.object,
  onRetry: is.function,
  via: is.either(is.object, is.function),
};
