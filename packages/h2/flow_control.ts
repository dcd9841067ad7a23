import { INITIAL_WINDOW, MAX_31, Violation } from "./frame.ts";
import type { FrameWriter } from "./frame_writer.ts";
import type { LinkLimits } from "./options.ts";
import type { Stream } from "./stream.ts";

/**
 * A connection's windows (RFC 9113 §6.9). The peer gets credit back for a stream's bytes only while
 * that stream is being read, so a slow reader slows its own sender and no other.
 */
export class FlowControl {
  readonly #writer: FrameWriter;
  readonly #limits: LinkLimits;
  #sendWindow = INITIAL_WINDOW;
  #receiveWindow: number;
  /** Credit for the connection that is due and has not been sent. */
  #due = 0;

  /** Opens the connection's window, so it must come after the SETTINGS frame. */
  constructor(writer: FrameWriter, limits: LinkLimits) {
    this.#writer = writer;
    this.#limits = limits;
    this.#receiveWindow = limits.connectionWindow;
    writer.windowUpdate(0, limits.connectionWindow - INITIAL_WINDOW);
  }

  /** How many bytes `stream` may send now. A change of settings can make it less than none. */
  roomFor(stream: Stream): number {
    return Math.min(this.#sendWindow, stream.sendWindow);
  }

  sent(stream: Stream, size: number): void {
    this.#sendWindow -= size;
    stream.sendWindow -= size;
  }

  /** The peer has given the connection more credit. */
  widen(increment: number): void {
    if (this.#limits.capsWindows) increment = Math.min(increment, MAX_31 - this.#sendWindow);
    if ((this.#sendWindow += increment) <= MAX_31) return;
    throw new Violation("FLOW_CONTROL_ERROR", "The peer made the connection's window too large.");
  }

  /** A frame has come for `stream`, or for one that is gone. Returns whether it had the credit. */
  received(stream: Stream | undefined, size: number): boolean {
    if ((this.#receiveWindow -= size) < 0) {
      throw new Violation("FLOW_CONTROL_ERROR", "The peer sent more than the connection's window.");
    }
    if (!stream) {
      this.#giveBack(size);
      return true;
    }
    stream.held += size;
    return (stream.receiveWindow -= size) >= 0;
  }

  /** One of a stream's readers has stopped, or has resumed. */
  setReading(stream: Stream, reading: boolean): void {
    stream.stops += reading ? -1 : 1;
    this.replenish(stream);
  }

  /** Gives credit for what `stream` has taken, unless it has stopped reading. */
  replenish(stream: Stream): void {
    if (stream.stops > 0) return;
    this.release(stream);
    const used = this.#limits.windowSize - stream.receiveWindow;
    if (stream.remoteEnded || 2 * used < this.#limits.windowSize) return;
    stream.receiveWindow += used;
    this.#writer.windowUpdate(stream.id, used);
  }

  /** Gives the connection back all that `stream` holds. */
  release(stream: Stream): void {
    this.#giveBack(stream.held);
    stream.held = 0;
  }

  #giveBack(size: number): void {
    // Credit is sent in large steps, unless the peer is running short.
    this.#due += size;
    if (this.#due === 0 || this.#due < Math.min(this.#limits.windowSize, this.#receiveWindow)) {
      return;
    }
    this.#writer.windowUpdate(0, this.#due);
    this.#receiveWindow += this.#due;
    this.#due = 0;
  }
}
