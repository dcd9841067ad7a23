/**
 * Bytes with no protocol on top: TCP, TLS, Unix and UDP sockets, files, serial devices, child
 * processes and a TCP proxy, with framing, rate limits, priorities, signals, timers and JSON-RPC.
 *
 * ```ts
 * import { connect, lines, serve } from "@netrole/raw";
 *
 * await using server = await serve({
 *   port: 0,
 *   framing: lines(),
 *   message: (socket, line) => socket.send(line.toUpperCase()),
 * });
 *
 * await using socket = await connect({ port: server.port, framing: lines() });
 * socket.send("hello");
 * console.log(await socket.read());
 * ```
 *
 * @module
 */

export { connect, type ConnectOptions } from "./connect.ts";
export { every } from "./every.ts";
export { type Framing, FramingError } from "./framing.ts";
export {
  JsonRpc,
  type JsonRpcOptions,
  type RpcCallInfo,
  type RpcCallOptions,
  type RpcMethod,
  type RpcRequest,
} from "./json_rpc.ts";
export type { MessageConnection } from "./json_rpc_connection.ts";
export { RpcError, type RpcParams } from "./json_rpc_message.ts";
export { lengthPrefixed, type LengthPrefixOptions } from "./length_prefixed.ts";
export { type LineOptions, lines } from "./lines.ts";
export { onSignal } from "./on_signal.ts";
export { open, type OpenOptions } from "./open.ts";
export type { PriorityOptions } from "./priorities.ts";
export {
  join,
  type JoinOptions,
  type ProxyClient,
  type ProxyOptions,
  rawProxy,
  type Upstream,
} from "./proxy.ts";
export { RateGroup, type RateLimit, rateLimited, type RateOptions } from "./rate_limit.ts";
export { raw, type RawOptions, serve, type ServeOptions } from "./serve.ts";
export { serveConnection, type ServeConnectionOptions } from "./serve_connection.ts";
export type { SharingOptions } from "./sharing.ts";
export type { Socket } from "./socket.ts";
export type { SocketHandlers, SocketOptions } from "./socket_options.ts";
export { type ChildProcess, spawn, type SpawnOptions } from "./spawn.ts";
export { bindUdp, connectUdp, type MulticastOptions, type UdpOptions } from "./udp.ts";
export type { Datagram, UdpBehaviour, UdpSocket } from "./udp_socket.ts";
export { wake, type WakeupPipe, wakeupPipe } from "./wakeup.ts";
export type { Watch, WatchOptions } from "./watch.ts";
