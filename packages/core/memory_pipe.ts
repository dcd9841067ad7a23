import type { Address } from "./address.ts";
import { ByteBuffer } from "./byte_buffer.ts";
import { copyBytes } from "./bytes.ts";
import { type CloseReason, RESET } from "./close_reason.ts";
import type { Connection } from "./connection.ts";
import type { Transport } from "./driver.ts";

/** What the ends of in-memory connections share. */
export interface Network {
  /** The most bytes in flight each way. */
  readonly capacity: number;
  /** The size of the next read. */
  chunkSize(): number;
  /** Has `end.step()` called soon. */
  wake(end: PipeEnd): void;
  /** Every end that is still open. */
  readonly ends: Set<PipeEnd>;
}

/** One end of an in-memory connection, which behaves as a TCP socket does. */
export class PipeEnd implements Transport {
  readonly depth = 0;
  peer!: PipeEnd;
  wsi!: Connection;
  readonly #network: Network;
  readonly #address: Address;
  /** Bytes on their way to this end, and what follows them. */
  readonly #incoming = new ByteBuffer();
  #then: "end" | "reset" | undefined;
  #ended = false;
  #reading = true;
  #full = false;

  constructor(network: Network, address: Address) {
    this.#network = network;
    this.#address = address;
  }

  write(_wsi: Connection, bytes: Uint8Array): number {
    const { peer } = this;
    if (!this.#network.ends.has(peer)) {
      this.#expect("reset");
      return bytes.length;
    }
    const taken = Math.min(bytes.length, this.#network.capacity - peer.#incoming.length);
    peer.#incoming.append(bytes.subarray(0, taken));
    this.#full = taken < bytes.length;
    this.#network.wake(peer);
    return taken;
  }

  setReading(_wsi: Connection, reading: boolean): void {
    this.#reading = reading;
    this.#network.wake(this);
  }

  shutdown(): void {
    this.peer.#expect("end");
  }

  close(_wsi: Connection, _reason: CloseReason, orderly: boolean): void {
    this.#network.ends.delete(this);
    this.peer.#expect(orderly && this.#incoming.length === 0 ? "end" : "reset");
  }

  address(_wsi: Connection, end: "local" | "remote"): Address {
    return end === "local" ? this.#address : this.peer.#address;
  }

  /** Delivers one event. */
  step(): void {
    if (!this.#network.ends.has(this)) return;
    if (this.#full && this.peer.#incoming.length < this.#network.capacity) {
      this.#full = false;
      this.wsi.transmit();
    }
    if (this.#reading && this.#incoming.length > 0) {
      const bytes = copyBytes(this.#incoming.view().subarray(0, this.#network.chunkSize()));
      this.#incoming.consume(bytes.length);
      this.#network.wake(this.peer);
      this.#network.wake(this);
      this.wsi.receive(bytes);
      // A real driver reuses its buffer, so a role that keeps a view must fail here too.
      bytes.fill(0xdb);
    } else if (this.#then === "reset") {
      this.wsi.abort(RESET);
    } else if (this.#then === "end" && this.#reading && !this.#ended) {
      this.#ended = true;
      this.wsi.receiveEnd();
    }
  }

  #expect(event: "end" | "reset"): void {
    if (this.#then !== "reset") this.#then = event;
    this.#network.wake(this);
  }
}
