import type { StreamProtocol, StreamType } from "../policy/model.ts";
import type { Runtime } from "../runtime.ts";
import type { StateDetail, StreamState } from "../state.ts";

/** Lets client streams speak one wire protocol. Give it to `createStreams`. */
export interface ProtocolBinding {
  /** The policy's name for the protocol. */
  readonly protocol: StreamProtocol;
}

/** What a binding is on the inside. */
export interface Binding extends ProtocolBinding {
  /** Makes a link, which does nothing until it is opened. */
  connect(host: LinkHost): Link;
}

/** A stream's outgoing metadata. A change makes a new map, so keeping one is a snapshot. */
export type Metadata = ReadonlyMap<string, string>;

/** One connection of a stream or, over HTTP, one transaction. */
export interface Link {
  /** Connects. A rejection ends the link, as `ended` would. */
  open(): Promise<void>;
  /** Whether `write` may be called. The link calls its host's `writable` when that turns true. */
  readonly writable: boolean;
  /** Whether it carries bytes alone, so that the start and end of a message mean nothing. */
  readonly unframed?: boolean;
  /** Whether a whole message awaits its answer. The link calls its host's `settled` when none does. */
  readonly unsettled?: boolean;
  /** Whether its transaction's reply has begun, so that asking to connect means another one. */
  readonly answered?: boolean;
  /** Sends a payload. `length` comes with the start of a message whose size is known. */
  write(bytes: Uint8Array, flags: number, length: number | undefined): void;
  /** The host's `paused` or `referenced` has changed. */
  adjust(): void;
  /** Ends it, in good order if it is connected. Whatever it tells its host afterwards is ignored. */
  close(): void;
}

/** How a link ended. */
export interface Ending {
  /** What went wrong. */
  readonly error?: Error;
  /** The outcome of a transaction that is over, and so is not to be made again. */
  readonly ack?: "QOS_ACK_REMOTE" | "QOS_NACK_REMOTE";
  /** The last status that an HTTP server gave. */
  readonly status?: number;
  /** The work is undone, so even an opportunistic stream tries again. */
  readonly again?: boolean;
  /** The least milliseconds to wait before that. */
  readonly after?: number;
  /** What the next link takes over: a message that can be sent again. */
  readonly carried?: unknown;
}

/** A stream, as one of its links sees it. */
export interface LinkHost {
  readonly runtime: Runtime;
  readonly type: StreamType;
  readonly metadata: Metadata;
  /** What the last link handed on. */
  readonly carried: unknown;
  /** Whether the stream has asked to write. */
  readonly wantsWrite: boolean;
  readonly paused: boolean;
  readonly referenced: boolean;
  /** Whether payloads are only looked at, so that making them `owned` would be wasted. */
  readonly borrow: boolean;
  /** Whether the link has been closed, or has ended. */
  readonly over: boolean;
  /** Aborts when it is over. Asking for it has a cost. */
  readonly signal: AbortSignal;
  /** Resolves once the stream is not paused, or the link is over. */
  resumed(): Promise<void>;
  /** Reports a state. */
  state(state: StreamState, detail?: StateDetail): void;
  /** The peer works, so the count of failures starts again. */
  proven(): void;
  /** How much of `size` bytes `data` takes now. If that is less, the stream is paused. */
  admit(size: number): number;
  data(bytes: Uint8Array, flags: number, owned: boolean): void;
  /** The peer gave a value to a metadata name. */
  received(name: string, value: string): void;
  perf(json: string): void;
  writable(): void;
  settled(refusal?: StateDetail): void;
  ended(ending: Ending): void;
}
