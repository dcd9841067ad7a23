import type { Address, CloseReason } from "@netrole/core";
import { type Adopt, type Connection, copyBytes, type Transport } from "@netrole/core/internal";
import { systemFailure } from "./system_failure.ts";

/** The most that one write carries, so that a slow device still shows progress. */
const MAX_WRITE = 64 * 1024;

/** A byte stream that speaks in promises: a file, a pipe, a `Deno.Conn` or a pair of streams. */
export interface Channel {
  /** The next bytes, valid until the next call, or nothing at the end. Absent if it only writes. */
  read?(): Promise<Uint8Array | undefined>;
  /** Writes some of `bytes`, which it may keep, and gives the count. Absent if it only reads. */
  write?(bytes: Uint8Array): Promise<number>;
  /** Tells the peer that no more will come. Absent where there is no half-close. */
  end?(): Promise<void>;
  /** Releases it, even while a read or write is pending. */
  close(orderly: boolean): void;
  /** Sets whether it keeps the process alive. */
  setRef?(ref: boolean): void;
  readonly local?: Address;
  readonly remote?: Address;
}

const READ_ONLY: CloseReason = {
  code: "read_only",
  fault: "local",
  message: "The connection was written to, but it is only open for reading.",
};

/** Makes the connection for a channel. Reading starts in a microtask: establish it before that. */
export function adoptChannel(channel: Channel, adopt: Adopt): Connection {
  const transport = new ChannelTransport(channel);
  const wsi = adopt(transport, undefined);
  queueMicrotask(() => transport.pump(wsi));
  return wsi;
}

/**
 * Bytes count as taken only once the channel has written them. Until then they stay in the
 * connection's own queue, so its limits hold, and a close in good order means that all was written.
 */
class ChannelTransport implements Transport {
  readonly depth = 0;
  readonly #channel: Channel;
  #reading = true;
  #pumping = false;
  #writing = false;
  /** Bytes that the channel has written and the connection has not yet been told of. */
  #written = 0;
  #ending: Promise<void> | undefined;

  constructor(channel: Channel) {
    this.#channel = channel;
  }

  async pump(wsi: Connection): Promise<void> {
    if (this.#pumping || !this.#channel.read) return;
    this.#pumping = true;
    try {
      while (this.#reading) {
        const bytes = await this.#channel.read();
        if (wsi.state === "closed") return;
        if (!bytes) return wsi.receiveEnd();
        if (bytes.length > 0) wsi.receive(bytes);
      }
      this.#pumping = false;
    } catch (error) {
      wsi.abort(systemFailure(error));
    }
  }

  write(wsi: Connection, bytes: Uint8Array): number {
    if (!this.#channel.write) wsi.abort(READ_ONLY);
    const taken = Math.min(this.#written, bytes.length);
    this.#written -= taken;
    if (taken < bytes.length && !this.#writing && wsi.state !== "closed") {
      this.#writing = true;
      this.#channel.write!(copyBytes(bytes.subarray(taken, taken + MAX_WRITE))).then((count) => {
        this.#writing = false;
        this.#written = count;
        wsi.transmit();
      }, (error) => wsi.abort(systemFailure(error)));
    }
    return taken;
  }

  setReading(wsi: Connection, reading: boolean): void {
    this.#reading = reading;
    if (reading) this.pump(wsi);
  }

  shutdown(wsi: Connection, final: boolean): void {
    const channel = this.#channel;
    // Only a peer that can be told of the end is worth waiting for.
    const finished = !channel.read || (final && !channel.end);
    this.#ending = Promise.resolve(channel.end?.()).then(() => {
      if (finished && wsi.state !== "closed") wsi.receiveEnd();
    }, (error) => wsi.abort(systemFailure(error)));
  }

  close(_wsi: Connection, _reason: CloseReason, orderly: boolean): void {
    this.#reading = false;
    const close = (): void => this.#channel.close(orderly);
    if (orderly && this.#channel.end && this.#ending) this.#ending.then(close);
    else close();
  }

  address(_wsi: Connection, end: "local" | "remote"): Address | undefined {
    return this.#channel[end];
  }

  setRef(_wsi: Connection, ref: boolean): void {
    this.#channel.setRef?.(ref);
  }
}
