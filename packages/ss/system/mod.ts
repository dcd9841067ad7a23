/**
 * System messages, which cross the proxy too, and captive portal detection.
 *
 * @module
 */

export { type Connectivity, detectCaptivePortal, type DetectOptions } from "./captive_portal.ts";
export {
  decodeSystemMessage,
  encodeSystemMessage,
  MessageClass,
  SYSTEM_STREAM,
  type SystemMessage,
} from "./message.ts";
export {
  type MonitorOptions,
  monitorSystem,
  type NetworkChange,
  type SystemMonitor,
} from "./monitor.ts";
