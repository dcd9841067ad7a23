/**
 * What every Netrole role stands on: the wsi and the role contract, contexts and vhosts, the
 * scheduler, retry, topics and the mux. It does no I/O; `@netrole/net` listens and dials.
 *
 * ```ts
 * import type { Role } from "@netrole/core";
 *
 * const echo: Role = {
 *   name: "echo",
 *   data(wsi, bytes) {
 *     wsi.write(bytes);
 *     return bytes.length;
 *   },
 * };
 * ```
 *
 * @module
 */

export { type Address, formatAddress, type TcpAddress, type UnixAddress } from "./address.ts";
export type { Binary } from "./bytes.ts";
export type { ExitStatus, FileMode, SerialSettings } from "./capabilities.ts";
export { type CloseReason, ConnectionError, type Fault } from "./close_reason.ts";
export type { Context, ContextOptions, DrainOptions } from "./context.ts";
export type { UdpAddress } from "./datagrams.ts";
export { NetroleError, UsageError } from "./errors.ts";
export {
  type BackpressureOptions,
  createLimits,
  type LimitOptions,
  type Limits,
} from "./limits.ts";
export type { Logger, LogLevel, LogSink } from "./log.ts";
export type { Counter, LatencySample, Metrics } from "./metrics.ts";
export { Mux, type MuxFraming, type MuxStream } from "./mux.ts";
export { checkOptions, is, type Rule, type Rules } from "./options.ts";
export type { BoundProtocol, Protocol, ProtocolOptions } from "./protocol.ts";
export type { Encoder, Publication, PublishOptions, Subscriber } from "./publication.ts";
export { Retry, type RetryPolicy } from "./retry.ts";
export type { Role } from "./role.ts";
export type { Acceptor, Service, Site } from "./service.ts";
export { SharedBytes } from "./shared_bytes.ts";
export type { State } from "./state.ts";
export { type Scheduler, Sul, type SulOptions } from "./sul.ts";
export type { TlsInfo } from "./tls_info.ts";
export { TopicError, type Topics } from "./topics.ts";
export { VERSION } from "./version.ts";
export type { Vhost, VhostOptions } from "./vhost.ts";
export type { SendResult, Span, Wsi } from "./wsi.ts";
