import {
  type CloseReason,
  ConnectionError,
  Mux,
  type MuxFraming,
  type MuxStream,
  type Role,
  type Wsi,
} from "@netrole/core";
import { Command } from "./line_frames.ts";

/** Bytes that may be on their way to one channel, where both ends know `CREDIT`. */
const WINDOW = 32 * 1024;
/** The most in one frame, so that a ping or another channel never waits long on a slow line. */
const MAX_DATA = 2048;
/** libwebsockets keeps the last few numbers free, in case both ends pick one at once. */
const MAX_CHANNELS = 253;

const PEER_LEFT: CloseReason = {
  code: "reset",
  fault: "peer",
  message: "The other end of the line no longer has this channel.",
};

const OVERRUN: CloseReason = {
  code: "protocol_error",
  fault: "peer",
  message: "The other end of the line sent a channel more than it had credit for.",
};

interface Flow {
  /** Bytes that this end may still send. */
  credit: number;
  /** Bytes received that the peer has not been given credit for again. */
  owed: number;
  /** Whether either end has sent `CLOSE`. */
  closed: boolean;
}

type Channel = MuxStream<Flow>;

/** What a line tells its channels. */
export interface ChannelSettings {
  /** Whether the peer knows `CREDIT`. */
  readonly credited: boolean;
  /** Takes a channel that the peer opens. Without this, its requests are refused. */
  readonly accept: ((wsi: Wsi) => void) | undefined;
  /** Hears that the line has stopped being read. */
  stalled(): void;
}

/** The channels of a line, for as long as it stays up. Each is a wsi that carries one link. */
export class LineChannels implements MuxFraming<Flow> {
  readonly #line: Wsi;
  readonly #mux: Mux<Flow>;
  readonly #credited: boolean;
  readonly #accept: ((wsi: Wsi) => void) | undefined;
  readonly #onStall: () => void;
  readonly #requested = new Map<number, (refusal?: CloseReason) => void>();
  /** Numbers whose `CLOSE` has no answer yet. libwebsockets never answers, nor frees them. */
  readonly #closing = new Set<number>();
  /** Channels that are not reading, where only stopping the whole line can stop the peer. */
  readonly #stalled = new Set<Channel>();

  constructor(line: Wsi, { credited, accept, stalled }: ChannelSettings) {
    this.#onStall = stalled;
    this.#line = line;
    this.#mux = new Mux(line, this);
    this.#credited = credited;
    this.#accept = accept;
  }

  /** Whether the line is held still for a channel's sake. */
  get stalled(): boolean {
    return this.#stalled.size > 0;
  }

  /** Whether no number is free, and only a reset would free one. */
  get spent(): boolean {
    return this.#closing.size >= MAX_CHANNELS;
  }

  /** Asks the peer for a channel, and starts `role` on it. */
  open<Data>(role: Role<Data>, data: Data): Promise<Wsi<Data>> {
    if (this.#mux.size + this.#requested.size + this.#closing.size >= MAX_CHANNELS) {
      const message = `A line carries at most ${MAX_CHANNELS} streams at once.`;
      return Promise.reject(new ConnectionError({ code: "line_full", fault: "local", message }));
    }
    // libwebsockets' header says that clients count up from 0, but they count down from 255.
    let id = 255;
    while (this.#mux.get(id) || this.#requested.has(id) || this.#closing.has(id)) id--;
    this.#say(Command.REQ, id);
    return new Promise((resolve, reject) => {
      this.#requested.set(id, (refusal) => {
        if (refusal) reject(new ConnectionError(refusal));
        else resolve(this.#start(id, role, data));
      });
    });
  }

  /** Acts on one whole frame about a channel. */
  receive(frame: Uint8Array): void {
    const id = frame[1];
    const channel = this.#mux.get(id);
    switch (frame[0]) {
      case Command.DATA:
        if (channel) this.#deliver(channel, frame.subarray(4));
        else if (!this.#closing.has(id)) this.#say(Command.NACK, id);
        return;
      case Command.CREDIT:
        if (!channel) return;
        channel.state.credit += frame[2] << 8 | frame[3];
        return this.#mux.wake(channel);
      case Command.REQ:
        if (channel || !this.#accept) return this.#say(Command.NACK, id);
        this.#closing.delete(id);
        this.#say(Command.ACK, id);
        return this.#accept(this.#start(id, { name: "ss-line", data: () => 0 }, undefined));
      case Command.ACK:
        return this.#answer(id);
      case Command.NACK:
        this.#answer(id, { ...PEER_LEFT, message: "The other end of the line refused a channel." });
        if (channel) channel.state.closed = true;
        return channel?.wsi.abort(PEER_LEFT);
      case Command.CLOSE:
        this.#say(Command.CLOSE_ACK, id);
        if (channel) this.#detach(channel);
        return;
      case Command.CLOSE_ACK:
        this.#closing.delete(id);
    }
  }

  /** The line can take more. */
  writable(): void {
    this.#mux.writable();
  }

  /** The line is down: ends every channel, and tells the peer nothing. */
  close(reason: CloseReason): void {
    for (const id of this.#requested.keys()) this.#answer(id, reason);
    for (const channel of this.#mux.streams()) {
      this.#release(channel);
      // One that was closed in good order has had all its bytes, and may still be reading them.
      if (channel.state.closed) continue;
      channel.state.closed = true;
      channel.wsi.abort(reason);
    }
    this.#mux.writable();
  }

  send({ id, state }: Channel, bytes: Uint8Array): number {
    if (state.closed) return bytes.length;
    const count = Math.min(bytes.length, state.credit);
    for (let at = 0; at < count; at += MAX_DATA) {
      const size = Math.min(count - at, MAX_DATA);
      const { bytes: out, start } = this.#line.reserve(4 + size);
      out[start] = Command.DATA;
      out[start + 1] = id;
      out[start + 2] = size >> 8;
      out[start + 3] = size;
      out.set(bytes.subarray(at, at + size), start + 4);
      this.#line.commit(start + 4 + size);
    }
    state.credit -= count;
    return count;
  }

  end(channel: Channel): void {
    this.#hangUp(channel);
    // A channel has no half-close, so nothing more will be read either.
    channel.receiveEnd();
  }

  setReading(channel: Channel, reading: boolean): void {
    if (this.#credited) return this.#grant(channel);
    if (reading || channel.state.closed) return this.#release(channel);
    this.#stalled.add(channel);
    this.#line.pause();
    if (this.#stalled.size === 1) this.#onStall();
  }

  closed(channel: Channel): void {
    this.#hangUp(channel);
    this.#release(channel);
  }

  #start<Data>(id: number, role: Role<Data>, data: Data): Wsi<Data> {
    const flow = { credit: this.#credited ? WINDOW : Infinity, owed: 0, closed: false };
    return this.#mux.open(id, flow, role, data).wsi as Wsi<Data>;
  }

  #answer(id: number, refusal?: CloseReason): void {
    const settle = this.#requested.get(id);
    this.#requested.delete(id);
    settle?.(refusal);
  }

  #deliver(channel: Channel, bytes: Uint8Array): void {
    if (!this.#credited) return channel.receive(bytes);
    channel.state.owed += bytes.length;
    if (channel.state.owed > WINDOW) return channel.wsi.abort(OVERRUN);
    channel.receive(bytes);
    this.#grant(channel);
  }

  #grant({ id, state, wsi }: Channel): void {
    if (state.owed < WINDOW / 2 || state.closed || (!wsi.reading && wsi.unread > 0)) return;
    this.#say(Command.CREDIT, id, state.owed >> 8, state.owed & 0xff);
    state.owed = 0;
  }

  /** The peer has closed. What it sent first may still wait to be read. */
  #detach(channel: Channel): void {
    channel.state.closed = true;
    this.#mux.wake(channel);
    channel.receiveEnd();
  }

  #hangUp({ id, state }: Channel): void {
    if (state.closed) return;
    state.closed = true;
    this.#closing.add(id);
    this.#say(Command.CLOSE, id);
  }

  #release(channel: Channel): void {
    if (this.#stalled.delete(channel) && !this.stalled) this.#line.resume();
  }

  #say(...bytes: number[]): void {
    this.#line.write(Uint8Array.from(bytes));
  }
}
