import type { CloseReason } from "@netrole/core";
import { HttpError } from "@netrole/http";
import { type ErrorCode, MAX_31, Violation } from "./frame.ts";
import type { FrameHandler } from "./frame_reader.ts";
import { HpackDecoder } from "./hpack_decoder.ts";
import { allowedInRequest, allowedInResponse, malformed } from "./incoming_head.ts";
import type { Link } from "./link.ts";
import type { Stream } from "./stream.ts";

/** A DATA frame of this size counts as useful work. */
const USEFUL = 1024;

function resetReason(code: ErrorCode): CloseReason {
  // RFC 9113 §8.7: a refused stream was not acted on.
  return code === "REFUSED_STREAM"
    ? { code: "not_sent", fault: "none", message: "Not sent: the server refused the stream." }
    : { code: "reset", fault: "peer", message: `The peer reset the stream with ${code}.` };
}

/** Holds each of the peer's frames against the state of its stream, and acts on it (RFC 9113 §5.1). */
export class Receiver implements FrameHandler {
  readonly #link: Link;
  readonly #decoder: HpackDecoder;

  constructor(link: Link) {
    this.#link = link;
    const allows = link.isServer ? allowedInRequest : allowedInResponse;
    this.#decoder = new HpackDecoder(link.limits.maxHeaderSize, allows);
  }

  headers(id: number, bytes: Uint8Array, start: number, end: number, ends: boolean): void {
    const link = this.#link;
    // Even a block that is ignored has to be decoded, as it may change the table.
    const fields = this.#decoder.decode(bytes, start, end);
    const { rejected } = this.#decoder;
    const opens = link.isServer && id > link.lastId && id % 2 === 1;
    const stream = opens ? undefined : this.#find(id);
    if (opens) link.lastId = id;
    if (opens ? id > link.finalId : !stream && link.excuses(id)) return;
    if (!opens && !stream) throw new Violation("STREAM_CLOSED", `Stream ${id} is closed.`);
    if (stream?.remoteEnded) return this.#fault(id, "STREAM_CLOSED", "Headers followed the end.");
    link.progressed();
    try {
      if (rejected) throw malformed(`a forbidden field, ${JSON.stringify(rejected[0])}`);
      if (!stream) return link.side.accept!(id, fields, ends);
      stream.receiveHeaders(fields, ends);
      if (ends && !stream.remoteEnded) stream.receiveEnd();
    } catch (error) {
      this.#malformed(id, error);
    }
  }

  dataStarts(id: number, cost: number, size: number, ends: boolean): void {
    const link = this.#link;
    const stream = this.#find(id);
    if (size >= USEFUL) link.allowance.earn();
    else if (size === 0 && !ends) link.allowance.spend("empty frames");
    if (!link.flow.received(stream, cost)) {
      this.#fault(id, "FLOW_CONTROL_ERROR", "The peer sent more than the stream's window.");
    } else if (stream ? stream.remoteEnded : !link.excuses(id)) {
      this.#fault(id, "STREAM_CLOSED", "Data followed the end.");
    }
  }

  data(id: number, bytes: Uint8Array): void {
    try {
      this.#link.mux.get(id)?.state.receiveData(bytes);
    } catch (error) {
      this.#malformed(id, error);
    }
  }

  dataEnds(id: number, ends: boolean): void {
    const stream = this.#link.mux.get(id)?.state;
    if (!stream) return;
    try {
      if (ends) stream.receiveEnd();
      this.#link.flow.replenish(stream);
    } catch (error) {
      this.#malformed(id, error);
    }
  }

  reset(id: number, code: ErrorCode): void {
    const link = this.#link;
    const stream = this.#find(id);
    // A server can reset no more streams than its client has opened, so its resets are free.
    if (link.isServer) link.allowance.spend("resets");
    if (!stream) return;
    const readable = code === "NO_ERROR" && stream.switched && stream.remoteEnded;
    stream.localEnded = stream.remoteEnded = true;
    if (readable) link.mux.wake(stream.child);
    else stream.wsi.abort(resetReason(code));
  }

  settings(values: readonly (readonly [number, number])[]): void {
    const { allowance, peer, mux, writer, isServer } = this.#link;
    allowance.spend("SETTINGS frames");
    const before = peer.initialWindow;
    peer.update(values, !isServer, writer.encoder);
    writer.settingsAck();
    if (peer.initialWindow === before) return;
    for (const { state } of mux.streams()) {
      if ((state.sendWindow += peer.initialWindow - before) <= MAX_31) continue;
      throw new Violation("FLOW_CONTROL_ERROR", "The peer's settings made a window too large.");
    }
    mux.wake();
  }

  ping(ack: boolean, high: number, low: number): void {
    if (ack) return this.#link.side.ponged(low);
    this.#link.allowance.spend("PING frames");
    this.#link.writer.ping(true, high, low);
  }

  goaway(lastId: number, code: ErrorCode, detail: string): void {
    const link = this.#link;
    link.allowance.spend("GOAWAY frames");
    if (code !== "NO_ERROR") {
      const said = detail && ` ${JSON.stringify(detail)}`;
      const message = `The peer ended the connection with ${code}.${said}`;
      link.complaint = { code: "goaway", fault: "peer", message };
    }
    link.retired = true;
    link.side.goneAway?.(lastId);
  }

  windowUpdate(id: number, increment: number): void {
    const { flow, mux } = this.#link;
    if (id === 0) {
      if (increment === 0) throw new Violation("PROTOCOL_ERROR", "A window cannot grow by 0.");
      flow.widen(increment);
      return mux.wake();
    }
    const stream = this.#find(id);
    if (!stream) return;
    if (increment === 0) return this.#fault(id, "PROTOCOL_ERROR", "A window cannot grow by 0.");
    if (this.#link.limits.capsWindows) increment = Math.min(increment, MAX_31 - stream.sendWindow);
    if ((stream.sendWindow += increment) <= MAX_31) return mux.wake(stream.child);
    this.#fault(id, "FLOW_CONTROL_ERROR", "The peer made the stream's window too large.");
  }

  /** The stream, or nothing if it has closed. It throws if it was never opened. */
  #find(id: number): Stream | undefined {
    if (id <= this.#link.lastId && id % 2 === 1) return this.#link.mux.get(id)?.state;
    throw new Violation("PROTOCOL_ERROR", `Stream ${id} has not been opened.`);
  }

  #malformed(id: number, error: unknown): void {
    if (!(error instanceof HttpError)) throw error;
    this.#fault(id, "PROTOCOL_ERROR", error.message);
  }

  /** A stream error (§5.4.2). To provoke resets costs this end as much as to send them. */
  #fault(id: number, code: ErrorCode, message: string): void {
    const link = this.#link;
    link.sendReset(id, code);
    const stream = link.mux.get(id)?.state;
    if (stream) {
      stream.localEnded = stream.remoteEnded = true;
      stream.wsi.abort({ code: "protocol_error", fault: "peer", message });
    }
    link.allowance.spend("broken streams");
  }
}
