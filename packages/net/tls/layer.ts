import { type CloseReason, createLimits, type Limits, type Role, type Wsi } from "@netrole/core";
import {
  Connection,
  copyBytes,
  type LoopSite,
  MAX_CORK,
  timedOut,
  type Transport,
} from "@netrole/core/internal";
import type { Agreement, Session, SessionEvents } from "./engine.ts";
import { Alert, alertRecord } from "./failure.ts";
import { HANDSHAKE_TIMEOUT, type TlsOptions } from "./options.ts";
import { SessionInfo } from "./session_info.ts";

/** What a layer needs to know, beside its session. Many layers share one. */
export interface LayerSettings extends Pick<TlsOptions, "handshakeTimeout" | "keylog" | "trace"> {
  /** Takes what a client needs to resume the session. */
  ticket?(ticket: Uint8Array): void;
}

const HUNG_UP: CloseReason = {
  code: "tls_failed",
  fault: "peer",
  message: "The peer closed the connection during the TLS handshake.",
};

/** To copy more bytes than this costs more than a system call of their own. */
const MAX_WAITING = 4096;

// What has happened so far.
const SPOKE = 1, PEER_ENDED = 2, CARRIER_ENDED = 4, SHUT = 8, FINAL = 16, FAILED = 32;

/**
 * TLS between two connections. The carrier below runs the `tls` role and moves ciphertext. Its
 * child above has this as its transport, and runs the real role on plaintext.
 */
export class TlsLayer implements Transport, SessionEvents {
  readonly parent: Connection;
  readonly depth: number;
  tls: SessionInfo | undefined;
  /** The child. */
  readonly wsi: Connection;
  readonly #settings: LayerSettings;
  readonly #serverName: string | undefined;
  #session: Session | undefined;
  #flags = 0;

  /** Takes `carrier` over, and makes a child on `site` whose role opens after the handshake. */
  constructor(
    carrier: Connection,
    site: LoopSite,
    settings: LayerSettings,
    serverName: string | undefined,
    role: Role,
    data: unknown,
  ) {
    this.parent = carrier;
    this.depth = carrier.transport.depth + 1;
    this.#settings = settings;
    this.#serverName = serverName;
    this.wsi = new Connection(site, this, undefined, role, data);
    this.wsi.secure();
    carrier.become(carrierRole, this);
    carrier.limits = carrierLimits(this.wsi.limits);
    carrier.setTimeout(settings.handshakeTimeout ?? HANDSHAKE_TIMEOUT);
  }

  /** Takes the session that reports to it, which may have failed already. */
  start(session: Session): void {
    this.#session = session;
    if (this.wsi.state === "closed") this.#free();
  }

  // From the child

  write(wsi: Connection, bytes: Uint8Array): number {
    const { parent } = this;
    if (parent.limits.sendTimeout !== wsi.limits.sendTimeout) {
      parent.limits = carrierLimits(wsi.limits);
    }
    let taken = 0;
    while (taken < bytes.length && !parent.congested && this.#session) {
      const count = this.#session.encrypt(taken === 0 ? bytes : bytes.subarray(taken));
      if (count === 0) break;
      taken += count;
    }
    if (this.#settings.trace && taken > 0) this.#trace("write", bytes.subarray(0, taken));
    return taken;
  }

  setReading(_wsi: Connection, reading: boolean): void {
    if (reading) this.parent.resume();
    else this.parent.pause();
  }

  shutdown(_wsi: Connection, final: boolean): void {
    if (final) this.#flags |= FINAL;
    this.#session?.shutdown(() => {
      this.#flags |= SHUT;
      if (this.#flags & FINAL) this.#finish();
      else this.parent.end();
    });
  }

  close(_wsi: Connection, reason: CloseReason, orderly: boolean): void {
    if (orderly && this.parent.state !== "closed") {
      // The session may still hold the child's last bytes, and then the end of `shutdown` finishes.
      this.#flags |= FINAL;
      if (this.#flags & SHUT) this.#finish();
    } else {
      // After a failure the carrier is already closing, so that the alert reaches the peer.
      if (!(this.#flags & FAILED)) this.parent.abort(reason);
      this.#free();
    }
  }

  // From the session

  send(bytes: Uint8Array): void {
    this.#flags |= SPOKE;
    // A small record waits, so that one system call can carry those of many sockets.
    if (bytes.length < MAX_WAITING) this.parent.write(bytes);
    else this.parent.writeNow(bytes);
  }

  secured(agreement: Agreement): void {
    const { metrics } = this.wsi.context;
    metrics.counter("tls_handshakes_total").value++;
    if (agreement.resumed) metrics.counter("tls_resumed_total").value++;
    this.tls = new SessionInfo(agreement, this.#serverName);
    this.parent.setTimeout(Infinity);
    this.wsi.establish();
  }

  plaintext(bytes: Uint8Array): void {
    if (this.#settings.trace) this.#trace("read", bytes);
    this.wsi.receive(bytes);
  }

  ended(): void {
    if (!this.tls) return this.failed(HUNG_UP);
    this.#flags |= PEER_ENDED;
    this.wsi.receiveEnd();
  }

  writable(): void {
    this.wsi.transmit();
  }

  failed(reason: CloseReason): void {
    this.wsi.context.metrics.counter("tls_failed_total").value++;
    // Deno's node:tls refuses a ClientHello without a word, which would leave the client guessing.
    if (!(this.#flags & SPOKE)) {
      const version = reason.code === "tls_version";
      this.send(alertRecord(version ? Alert.protocolVersion : Alert.handshakeFailure));
    }
    this.#flags |= FAILED;
    this.#free();
    this.parent.close(reason);
    this.wsi.abort(reason);
  }

  keylog(line: string): void {
    this.wsi.context.defer(() => this.#settings.keylog?.(line));
  }

  ticket(ticket: Uint8Array): void {
    this.#settings.ticket?.(ticket);
  }

  // From the carrier

  receive(bytes: Uint8Array): void {
    this.#session?.decrypt(bytes);
  }

  carrierEnded(): void {
    this.#flags |= CARRIER_ENDED;
    this.#session?.settle(() => {
      if (this.#flags & PEER_ENDED || !this.#session) return;
      if (this.tls) this.tls.truncated = true;
      this.ended();
    });
  }

  carrierClosed(reason: CloseReason): void {
    const { wsi } = this;
    if (wsi.state === "closed") return this.#free();
    // Both directions were done, but the child may not have read everything yet.
    const done = (this.#flags & (CARRIER_ENDED | SHUT | FINAL)) === (CARRIER_ENDED | SHUT);
    if (done && reason.fault === "none") return;
    if (this.#session) this.#session.settle(() => wsi.abort(reason));
    else wsi.abort(reason);
  }

  carrierTimedOut(): void {
    const limit = this.#settings.handshakeTimeout ?? HANDSHAKE_TIMEOUT;
    this.wsi.abort(timedOut("the TLS handshake", "handshakeTimeout", limit));
  }

  /** All is sent and nothing more will be read, so only the carrier has any work left. */
  #finish(): void {
    this.#free();
    this.parent.close();
  }

  #free(): void {
    this.#session?.free();
    this.#session = undefined;
  }

  #trace(direction: "read" | "write", bytes: Uint8Array): void {
    const copy = copyBytes(bytes);
    // Put off, because the hook may write, and this may be the middle of a flush.
    this.wsi.context.defer(() => this.#settings.trace!(this.wsi, direction, copy));
  }
}

const carrierRole: Role<TlsLayer> = {
  name: "tls",
  data(wsi: Wsi<TlsLayer>, bytes: Uint8Array): number {
    wsi.data.receive(bytes);
    return bytes.length;
  },
  end: (wsi) => wsi.data.carrierEnded(),
  writable: (wsi) => wsi.data.writable(),
  timeout: (wsi) => wsi.data.carrierTimedOut(),
  // The child is asked too, and the carrier follows it.
  drain(): void {},
  closed: (wsi, reason) => wsi.data.carrierClosed(reason),
};

const limitsBelow = new WeakMap<Limits, Limits>();

/**
 * The carrier holds little, so that bytes wait in the child, where the role's own limits apply.
 * Only a peer that asks for answers from TLS itself, and never reads them, can reach its cap.
 */
function carrierLimits(above: Limits): Limits {
  if (!limitsBelow.has(above)) {
    const { sendTimeout } = above;
    const limits = createLimits({ highWatermark: MAX_CORK, maxBuffered: 1024 * 1024, sendTimeout });
    limitsBelow.set(above, limits);
  }
  return limitsBelow.get(above)!;
}
