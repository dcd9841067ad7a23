/**
 * WebSocket (RFC 6455) with compression (RFC 7692), server and client.
 *
 * ```ts
 * import { connect, serve } from "@netrole/ws";
 *
 * await using server = await serve({
 *   port: 0,
 *   open: (socket) => socket.subscribe("lobby"),
 *   message: (socket, data) => socket.publish("lobby", data, { self: true }),
 * });
 *
 * await using socket = await connect(`ws://localhost:${server.port}`);
 * socket.send("hello");
 * for await (const data of socket) {
 *   console.log(data);
 *   break;
 * }
 * ```
 *
 * @module
 */

export { type ClientSocket, connect } from "./client.ts";
export type { ConnectOptions, Fresh } from "./client_options.ts";
export type { CompressionOptions } from "./deflate_offer.ts";
export { HandshakeError, ProtocolError } from "./errors.ts";
export type {
  Acceptance,
  Handlers,
  HandshakeInfo,
  SocketOptions,
  Verdict,
  WebSocketProtocol,
} from "./protocol.ts";
export { serve, type ServeOptions, type Server, ws, type WsOptions } from "./service.ts";
export type {
  CloseInfo,
  FanOutOptions,
  Message,
  MessageType,
  SendOptions,
  SendStreamOptions,
  Socket,
} from "./socket.ts";
export { upgrade } from "./upgrade.ts";
export type { UpgradeSettings } from "./upgrade_one.ts";
export {
  upgradeWebSocket,
  type UpgradeWebSocketOptions,
  type WebSocketUpgrade,
} from "./upgrade_web_socket.ts";
export { WebSocket, type WebSocketOptions } from "./web_socket.ts";
