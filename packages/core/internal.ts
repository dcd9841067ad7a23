/**
 * Plumbing that Netrole's own packages share. It is not for users, and may change in any release.
 *
 * @module
 */

export { ByteBuffer } from "./byte_buffer.ts";
export { concatBytes, copyBytes, EMPTY, viewBytes } from "./bytes.ts";
export {
  type Capabilities,
  capability,
  type Process,
  type ProcessOptions,
  type TerminalOptions,
  type TerminalProcess,
  type WindowSize,
} from "./capabilities.ts";
export { ABORTED, DONE, RESET, timedOut } from "./close_reason.ts";
export { Connection } from "./connection.ts";
export { CONTEXT_RULES, DRAIN_RULES } from "./context.ts";
export type { DatagramBinding, DatagramOptions } from "./datagrams.ts";
export { Directory, type DirectoryWatcher } from "./directory.ts";
export type { Adopt, Binding, BindOptions, ConnectOptions, Driver, Transport } from "./driver.ts";
export { refuseMarks } from "./driver.ts";
export { messageOf } from "./errors.ts";
export { Fifo } from "./fifo.ts";
export { BACKPRESSURE_RULES } from "./limits.ts";
export { escapeControls } from "./log.ts";
export { Loop, type Resource } from "./loop.ts";
export { checkOptions, is, pickOptions, type Rule, type Rules } from "./options.ts";
export { type Corked, type Courier, MAX_CORK, type Outbox } from "./outbox.ts";
export { type Choice, selectRole } from "./select_role.ts";
export { LoopSite } from "./site.ts";
export { RecencyMap } from "./recency_map.ts";
export { SteadyMap } from "./steady_map.ts";
export { Tally } from "./tally.ts";
export { Slab } from "./slab.ts";
export {
  decodeLatin1,
  decodeUtf8,
  encodeUtf8,
  utf8Length,
  writeLatin1,
  writeUtf8,
} from "./text.ts";
export { filterFault, FilterTree, MAX_FILTER_DEPTH } from "./topic_filter.ts";
export { Topics } from "./topics.ts";
export type { Gateway, Relay, Uplink } from "./uplink.ts";
export { Vhost } from "./vhost.ts";
export { STEADY_BUFFERS } from "./shared_bytes.ts";
export {
  abortable,
  type AbortSource,
  callGuarded,
  type Deadline,
  isThenable,
  onAbort,
  sleep,
  withDeadline,
} from "./wait.ts";
export type { Ticks, Timed } from "./ticks.ts";
export type { Clock, SulScheduler } from "./sul.ts";
export type { SulSlot } from "./sul_heap.ts";
export { readUint32, readUint32LE, writeUint32 } from "./words.ts";
export { didYouMean, nearest } from "./spelling.ts";
