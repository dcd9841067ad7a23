import { type CloseReason, Mux, type MuxFraming, type Wsi } from "@netrole/core";
import { DONE, timedOut } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import { Allowance } from "./allowance.ts";
import { FlowControl } from "./flow_control.ts";
import { type ErrorCode, MAX_PAYLOAD, Violation } from "./frame.ts";
import { FrameReader } from "./frame_reader.ts";
import { FrameWriter } from "./frame_writer.ts";
import type { LinkLimits } from "./options.ts";
import { PeerSettings } from "./peer_settings.ts";
import { Receiver } from "./receiver.ts";
import type { Stream } from "./stream.ts";

/** How many of the streams that this end has reset are remembered, as frames may be on their way. */
const REMEMBERED_RESETS = 1024;

const CUT_SHORT: CloseReason = {
  code: "closed_early",
  fault: "peer",
  message: "The peer closed the connection before the stream was complete.",
};

/** What differs between the server's end of a connection and the client's. */
export interface Side {
  /** A server's way to take a new stream. It throws an `HttpError` if that is malformed. */
  accept?(id: number, fields: readonly Field[], ends: boolean): void;
  /** The peer will act on no stream past `lastId`. */
  goneAway?(lastId: number): void;
  /** The peer has answered the PING with this number. */
  ponged(serial: number): void;
  /** Starts what waited for a free stream or for settings. Returns whether more waits. */
  advance?(): boolean;
}

/** One HTTP/2 connection, at either end: its streams, its clock and its ending. */
export class Link {
  readonly wsi: Wsi;
  readonly limits: LinkLimits;
  readonly side: Side;
  readonly writer: FrameWriter;
  readonly flow: FlowControl;
  readonly mux: Mux<Stream>;
  readonly allowance: Allowance;
  readonly peer: PeerSettings = new PeerSettings();
  /** The highest stream that has been opened. Only clients open any. */
  lastId = 0;
  /** The last stream that this end will act on, once it has said so. */
  finalId = Infinity;
  /** Whether it closes when its streams have. */
  retired = false;
  /** What the peer's GOAWAY blamed, if anything. */
  complaint: CloseReason | undefined;
  readonly #reader: FrameReader;
  #resets: Set<number> | undefined;
  /** What the timeout is running for. More bytes must not put it off, but a stream does. */
  #awaiting: "headers" | "stream" | "nothing" | undefined;
  #receiving = false;

  /** Sends this end's `settings`. */
  constructor(wsi: Wsi, limits: LinkLimits, side: Side, settings: [number, number][]) {
    this.wsi = wsi;
    this.limits = limits;
    this.side = side;
    wsi.limits = limits.buffers;
    this.writer = new FrameWriter(wsi);
    this.writer.settings(settings);
    this.flow = new FlowControl(this.writer, limits);
    this.mux = new Mux(wsi, Link.#framing);
    this.allowance = new Allowance(wsi.context, limits.maxControlFrames);
    this.#reader = new FrameReader(new Receiver(this), this.isServer, limits.maxHeaderSize);
  }

  static readonly #framing: MuxFraming<Stream> = {
    send({ state: stream }, bytes): number {
      if (stream.localEnded) return bytes.length;
      const { flow, writer } = stream.link;
      // The mux offers at most one turn's bytes, which is one frame's.
      const size = Math.min(bytes.length, flow.roomFor(stream), MAX_PAYLOAD);
      if (size <= 0) return 0;
      flow.sent(stream, size);
      writer.data(stream.id, size < bytes.length ? bytes.subarray(0, size) : bytes, size, false);
      return size;
    },
    end: ({ state }) => state.drained(),
    setReading: ({ state }, reading) => state.link.flow.setReading(state, reading),
    closed: ({ state }) => state.link.#remove(state),
  };

  get isServer(): boolean {
    return this.side.accept !== undefined;
  }

  /** The role's `data`. */
  receive(bytes: Uint8Array): number {
    let at = 0;
    this.#receiving = true;
    try {
      while (at < bytes.length && this.wsi.reading) {
        const next = this.#reader.read(bytes, at);
        if (next === at) break;
        at = next;
      }
    } catch (error) {
      if (!(error instanceof Violation)) throw error;
      const code = error.code === "ENHANCE_YOUR_CALM" ? "overflow" : "protocol_error";
      this.close(error.code, { code, fault: "peer", message: error.message });
    }
    this.#receiving = false;
    this.review();
    return at;
  }

  /** The role's `end`. A tunnel that has all of its bytes may still be read. */
  receiveEnd(): void {
    for (const { state, wsi } of this.mux.streams()) {
      state.localEnded = true;
      if (!state.switched || !state.remoteEnded) wsi.abort(this.complaint ?? CUT_SHORT);
    }
    this.mux.wake();
    if (this.mux.size === 0) this.wsi.close(this.complaint);
    else this.retire();
  }

  /** The role's `timeout`. */
  timeout(): void {
    if (this.#awaiting !== "headers") return this.close("NO_ERROR", DONE);
    const what = this.peer.known ? "the rest of a header block" : "the peer's settings";
    this.close("PROTOCOL_ERROR", timedOut(what, "headerTimeout", this.limits.headerTimeout));
  }

  /** The role's `closed`. */
  closed(reason: CloseReason): void {
    this.mux.close(reason.fault === "none" ? CUT_SHORT : reason);
  }

  /** Closes once no stream is left. */
  retire(): void {
    this.retired = true;
    this.review();
  }

  /** Says that no stream past those that are open will be acted on. */
  sayGoaway(code: ErrorCode, detail?: string): void {
    if (code === "NO_ERROR" && this.finalId !== Infinity) return;
    this.finalId = Math.min(this.finalId, this.lastId);
    this.writer.goaway(this.isServer ? this.finalId : 0, code, detail);
  }

  /** Says why, and closes now. */
  close(code: ErrorCode, reason: CloseReason): void {
    this.sayGoaway(code, code === "NO_ERROR" ? "" : reason.message);
    this.wsi.close(reason);
    this.closed(reason);
  }

  /** Sends RST_STREAM, after which the stream's frames are ignored. */
  sendReset(id: number, code: ErrorCode): void {
    this.writer.reset(id, code);
    const resets = (this.#resets ??= new Set()).add(id);
    if (resets.size > REMEMBERED_RESETS) resets.delete(resets.values().next().value!);
  }

  /** Whether frames for a stream that is gone are no fault of the peer's. */
  excuses(id: number): boolean {
    return !this.isServer || id > this.finalId || this.#resets?.has(id) === true;
  }

  /** Starts what can start, and then closes, or sets the timeout for what is awaited. */
  review(): void {
    if (this.#receiving || this.wsi.state !== "established") return;
    const busy = this.side.advance?.() || this.mux.size > 0;
    if (this.retired && !busy) return this.close("NO_ERROR", this.complaint ?? DONE);
    const awaiting = this.#reader.midway ? "headers" : this.mux.size > 0 ? "nothing" : "stream";
    if (awaiting === this.#awaiting) return;
    this.#awaiting = awaiting;
    const { headerTimeout, idleTimeout } = this.limits;
    this.wsi.setTimeout(
      { headers: headerTimeout, stream: idleTimeout, nothing: Infinity }[awaiting],
    );
  }

  /** A header block was completed, so the wait for the next starts afresh. */
  progressed(): void {
    this.#awaiting = undefined;
  }

  #remove(stream: Stream): void {
    if (!stream.localEnded || !stream.remoteEnded) this.sendReset(stream.id, stream.resetCode);
    stream.localEnded = stream.remoteEnded = true;
    this.flow.release(stream);
    // This may be the middle of a flush, where no other stream may be started.
    if (!this.#receiving && (!this.isServer || this.mux.size === 0)) this.wsi.requestWritable();
  }

  /** The role's `writable`. */
  writable(): void {
    this.mux.writable();
    this.review();
  }
}
