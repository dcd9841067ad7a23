import type { Address } from "./address.ts";
import type { CloseReason } from "./close_reason.ts";
import type { Context } from "./context.ts";
import type { Limits } from "./limits.ts";
import type { Role } from "./role.ts";
import type { Site } from "./service.ts";
import type { SharedBytes } from "./shared_bytes.ts";
import type { State } from "./state.ts";
import type { TlsInfo } from "./tls_info.ts";

/**
 * What became of a write: taken below the high watermark (`ok`), taken above it (`congested`: wait
 * for `ready` before writing more), or not taken because the connection is closing (`refused`).
 */
export type SendResult = "ok" | "congested" | "refused";

/** Room to build output in place. See {@linkcode Wsi.reserve}. */
export interface Span {
  /** The memory. Touch only the reserved part: the rest belongs to other connections. */
  readonly bytes: Uint8Array;
  /** Where the reserved part starts. */
  readonly start: number;
}

/** One connection or stream, as its role sees it. */
export interface Wsi<Data = unknown> {
  /** Where it is in its life. */
  readonly state: State;
  /** The protocol that it speaks now. */
  readonly role: Role<Data>;
  /** What the role keeps for it. */
  data: Data;
  /** The bounds on its buffers. */
  limits: Limits;
  /** The context that runs it. */
  readonly context: Context;
  /** The listener's site that accepted it, or the one that dialled connections share. */
  readonly site: Site;
  /** The connection that carries it, if it is a multiplexed stream or a TLS session. */
  readonly parent: Wsi | undefined;
  /** The peer's address. It stays readable after the close. */
  readonly remoteAddress: Address | undefined;
  /** This end's address, while the connection is open. */
  readonly localAddress: Address | undefined;
  /** The TLS session that protects it, if any does. */
  readonly tls: TlsInfo | undefined;

  /** Sends bytes. They are copied or written before this returns. */
  write(bytes: Uint8Array): SendResult;
  /** Sends bytes that many connections send, storing them once for all. */
  writeShared(shared: SharedBytes): SendResult;
  /** Lends `size` bytes of the output buffer. Fill them and `commit` before any other write. */
  reserve(size: number): Span;
  /** Sends the reserved span up to the index `end`. */
  commit(end: number): SendResult;
  /** Bytes written that the system has not yet taken. */
  readonly buffered: number;
  /** Whether the unsent bytes passed the high watermark and have not yet fallen to the low one. */
  readonly congested: boolean;
  /**
   * Resolves once the connection is not congested, or has closed. It never rejects, and a loop that
   * awaits it lets other connections run.
   */
  readonly ready: Promise<void>;
  /** Asks for one call of the role's `writable`, as soon as there is room. */
  requestWritable(): void;

  /** Whether the role should go on consuming: it is not paused, throttled or closing. */
  readonly reading: boolean;
  /** Bytes that arrived and that the role has left unconsumed. */
  readonly unread: number;
  /** Stops offering bytes to the role, and so, in time, stops the peer. */
  pause(): void;
  /** Ends a pause. What is unread is offered again at the end of this turn, paused or not. */
  resume(): void;

  /**
   * Calls the role's `timeout` after `delay` milliseconds, up to 100 ms late. It replaces the last
   * timeout, and `Infinity` clears it. It is cheap enough to call for every message.
   */
  setTimeout(delay: number): void;
  /** Changes role in place. The pause and timeout are cleared, and unread bytes go with it. */
  become<Next>(role: Role<Next>, data: Next): Wsi<Next>;

  /** Sends what is buffered and then says that no more will come, while reading goes on. */
  end(): void;
  /**
   * Stops reading, sends what is buffered, and closes once the peer has, or 5 s after that. With
   * `linger: false` it does not wait for the peer, and unlike `abort` leaves what was sent readable.
   */
  close(reason?: CloseReason, options?: { linger?: boolean }): void;
  /** Closes at once, dropping what the system will not take now. */
  abort(reason?: CloseReason): void;

  /** Lets this connection keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while this connection is open. */
  unref(): void;
}
