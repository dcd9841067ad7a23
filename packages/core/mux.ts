import type { CloseReason } from "./close_reason.ts";
import { Connection } from "./connection.ts";
import type { Transport } from "./driver.ts";
import { UsageError } from "./errors.ts";
import type { Role } from "./role.ts";
import type { Wsi } from "./wsi.ts";

/** Bytes that a stream may send in its turn while others wait. */
const QUANTUM = 16 * 1024;

/** One child of a {@linkcode Mux}, as the multiplexing role sees it. */
export interface MuxStream<State> {
  /** Its number on the wire. */
  readonly id: number;
  /** What the multiplexing role keeps for it, such as its flow-control windows. */
  readonly state: State;
  /** The child, as its own role sees it. */
  readonly wsi: Wsi;
  /** Hands the child bytes that arrived for it. */
  receive(bytes: Uint8Array): void;
  /** Tells the child that the peer will send it no more. */
  receiveEnd(): void;
}

/** How a multiplexing protocol puts its children's events on the wire. */
export interface MuxFraming<State> {
  /**
   * Frames bytes onto the parent, and returns how many it took. After a short count, the stream
   * waits for {@linkcode Mux.wake}. It must not call into any child.
   */
  send(stream: MuxStream<State>, bytes: Uint8Array): number;
  /** The child has sent all that it will. `final` says that it will read no more either. */
  end(stream: MuxStream<State>, final: boolean): void;
  /** The child has stopped or resumed reading, so the peer's credit should stop or resume. */
  setReading(stream: MuxStream<State>, reading: boolean): void;
  /** The child is gone. Unless `orderly`, the peer has to be told. */
  closed(stream: MuxStream<State>, reason: CloseReason, orderly: boolean): void;
}

/**
 * Carries many child streams on one connection. Each child is a wsi with its own role, write queue
 * and timeout, and children that have more to send than the link will take get equal turns.
 *
 * The parent's role calls `writable` and `close` from its own `writable` and `closed`.
 */
export class Mux<State> {
  readonly #parent: Connection;
  readonly #framing: MuxFraming<State>;
  readonly #transport: Transport;
  readonly #streams = new Map<number, MuxStream<State>>();
  /** Streams that wait for their turn, oldest first. */
  readonly #waiting = new Set<MuxStream<State>>();
  /** Streams that wait for `wake`. */
  readonly #blocked = new Set<MuxStream<State>>();
  #turn: MuxStream<State> | undefined;
  #allowance = 0;

  /** Makes a mux on `parent`. */
  constructor(parent: Wsi, framing: MuxFraming<State>) {
    this.#parent = parent as Connection;
    this.#framing = framing;
    const streamOf = (wsi: Connection): MuxStream<State> => wsi.handle as MuxStream<State>;
    this.#transport = {
      parent: this.#parent,
      depth: this.#parent.transport.depth + 1,
      write: (wsi, bytes) => this.#write(streamOf(wsi), bytes),
      setReading: (wsi, reading) => this.#guard(() => framing.setReading(streamOf(wsi), reading)),
      shutdown: (wsi, final) => this.#guard(() => framing.end(streamOf(wsi), final)),
      close: (wsi, reason, orderly) => this.#remove(streamOf(wsi), reason, orderly),
    };
  }

  /** How many children are open. */
  get size(): number {
    return this.#streams.size;
  }

  /** The open child with this number. */
  get(id: number): MuxStream<State> | undefined {
    return this.#streams.get(id);
  }

  /** The open children, oldest first. */
  streams(): IterableIterator<MuxStream<State>> {
    return this.#streams.values();
  }

  /** Opens a child, and calls its role's `open`. */
  open<Data>(id: number, state: State, role: Role<Data>, data: Data): MuxStream<State> {
    if (this.#streams.has(id)) throw new UsageError("invalid_state", `Stream ${id} is open.`);
    const wsi = new Connection(this.#parent.site, this.#transport, undefined, role, data);
    const stream = wsi.handle = new Child(id, state, wsi);
    this.#streams.set(id, stream);
    wsi.establish();
    return stream;
  }

  /** Says that the framing can take more from `stream`, or from every stream if none is given. */
  wake(stream?: MuxStream<State>): void {
    for (const woken of stream ? [stream] : this.#blocked) {
      if (this.#blocked.delete(woken)) this.#wait(woken);
    }
  }

  /** Gives waiting children their turns, until the parent is congested. */
  writable(): void {
    // A stream that has more after its turn joins the back, and this loop reaches it again.
    for (const stream of this.#waiting) {
      if (this.#parent.congested) break;
      this.#waiting.delete(stream);
      this.#turn = stream;
      this.#allowance = QUANTUM;
      (stream.wsi as Connection).transmit();
    }
    this.#turn = undefined;
  }

  /** Aborts every child. */
  close(reason: CloseReason): void {
    for (const stream of this.#streams.values()) stream.wsi.abort(reason);
  }

  #write(stream: MuxStream<State>, bytes: Uint8Array): number {
    let sent = 0;
    while (sent < bytes.length) {
      const allowed = this.#allowanceOf(stream);
      if (allowed === 0) {
        this.#wait(stream);
        break;
      }
      const part = bytes.subarray(sent, sent + allowed);
      const taken = this.#send(stream, part);
      sent += taken;
      if (stream === this.#turn) this.#allowance -= taken;
      if (taken < part.length) {
        if (this.#streams.has(stream.id)) this.#blocked.add(stream);
        break;
      }
    }
    return sent;
  }

  #allowanceOf(stream: MuxStream<State>): number {
    if (stream === this.#turn) return this.#allowance;
    return this.#parent.congested || this.#waiting.size > 0 ? 0 : QUANTUM;
  }

  #wait(stream: MuxStream<State>): void {
    this.#waiting.add(stream);
    this.#parent.requestWritable();
  }

  #remove(stream: MuxStream<State>, reason: CloseReason, orderly: boolean): void {
    this.#streams.delete(stream.id);
    this.#waiting.delete(stream);
    this.#blocked.delete(stream);
    this.#guard(() => this.#framing.closed(stream, reason, orderly));
  }

  #send(stream: MuxStream<State>, bytes: Uint8Array): number {
    try {
      return this.#framing.send(stream, bytes);
    } catch (error) {
      this.#parent.fail(error);
      return 0;
    }
  }

  /** The framing is the parent's role, but runs under a child's call or the loop's own flush. */
  #guard(call: () => void): void {
    try {
      call();
    } catch (error) {
      this.#parent.fail(error);
    }
  }
}

class Child<State> implements MuxStream<State> {
  readonly id: number;
  readonly state: State;
  readonly wsi: Connection;

  constructor(id: number, state: State, wsi: Connection) {
    this.id = id;
    this.state = state;
    this.wsi = wsi;
  }

  receive(bytes: Uint8Array): void {
    this.wsi.receive(bytes);
  }

  receiveEnd(): void {
    this.wsi.receiveEnd();
  }
}
