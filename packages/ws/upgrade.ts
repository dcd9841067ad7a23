import { UsageError } from "@netrole/core";
import { checkOptions } from "@netrole/core/internal";
import { exchangeOf, toFields } from "@netrole/http/internal";
import { Endpoint } from "./endpoint.ts";
import { ACCEPTANCE_RULES, answerHandshake, checkHandshake } from "./handshake.ts";
import type { Acceptance, WebSocketProtocol } from "./protocol.ts";

/** Deno and Bun can make a `Response` with 101. Elsewhere 200 stands for it, and is never sent. */
const STATUS = typeof Deno !== "undefined" || "Bun" in globalThis ? 101 : 200;

/**
 * Accepts a WebSocket from a Fetch handler, which must return the response. If the request is no
 * valid handshake, or its origin is not allowed, the response is the refusal.
 *
 * ```ts
 * import { upgrade, type WebSocketProtocol } from "@netrole/ws";
 *
 * const chat: WebSocketProtocol<{ room: string }> = {
 *   open: (socket) => socket.subscribe(socket.data.room),
 *   message: (socket, data) => socket.publish(socket.data.room, data),
 * };
 * const fetch = (request: Request) => upgrade(request, chat, { data: { room: request.url } });
 * ```
 */
export function upgrade<Data, Shared>(
  request: Request,
  protocol: WebSocketProtocol<Data, Shared>,
  acceptance: Acceptance<Data> = {},
): Response {
  return upgradeFrom(protocol.origins, request, protocol as WebSocketProtocol, acceptance);
}

/** {@linkcode upgrade}, with `origins` in place of the protocol's. */
export function upgradeFrom(
  origins: WebSocketProtocol["origins"],
  request: Request,
  protocol: WebSocketProtocol,
  acceptance: Acceptance,
): Response {
  checkOptions("upgrade", acceptance, ACCEPTANCE_RULES);
  const exchange = exchangeOf(request);
  if (!exchange) {
    const message = "upgrade needs the very Request that a Netrole server gave, and not a copy.";
    throw new UsageError("invalid_argument", message);
  }
  const endpoint = Endpoint.of(protocol, exchange.vhost);
  const refusal = checkHandshake(exchange, endpoint, origins);
  if (refusal) {
    const headers = refusal.fields as [string, string][] | undefined;
    return new Response(`${refusal.message}\n`, { status: refusal.status, headers });
  }
  // The headers travel in the response, where a middleware can see them and add its own.
  exchange.pendingUpgrade = (fields) => answerHandshake(exchange, endpoint, acceptance, fields);
  const headers = [["upgrade", "websocket"], ...toFields(acceptance.headers)] as [string, string][];
  return new Response(null, { status: STATUS, headers });
}
