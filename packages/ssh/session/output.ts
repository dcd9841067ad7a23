import type { Limits, SendResult } from "@netrole/core";
import { ByteBuffer, Fifo, Loop } from "@netrole/core/internal";
import type { Transport } from "../transport.ts";
import { MAX_PACKET } from "./input.ts";

/** The client's end of a channel. */
export interface PeerChannel {
  readonly id: number;
  readonly window: number;
  readonly packetSize: number;
}

/** A stretch of the queue that is all of one stream. */
interface Run {
  readonly stderr: boolean;
  length: number;
}

/** What a session sends: both streams in their order, as fast as the window and the wsi allow. */
export class Output {
  /** Called when congestion ends. */
  onRoom: (() => void) | undefined;
  readonly #transport: Transport;
  readonly #limits: Limits;
  readonly #id: number;
  readonly #packetSize: number;
  readonly #runs = new Fifo<Run>();
  #queue = new ByteBuffer();
  #last: Run | undefined;
  #window: number;
  #state: "held" | "flowing" | "closed" = "held";
  #room: PromiseWithResolvers<void> | undefined;
  #emptied: (() => void) | undefined;

  constructor(transport: Transport, peer: PeerChannel) {
    this.#transport = transport;
    this.#limits = transport.wsi.limits;
    this.#id = peer.id;
    this.#window = peer.window;
    this.#packetSize = Math.min(peer.packetSize, MAX_PACKET);
  }

  get buffered(): number {
    return this.#queue.length;
  }

  /** Whether it takes nothing more. */
  get finished(): boolean {
    return this.#state === "closed" || this.#emptied !== undefined;
  }

  get ready(): Promise<void> {
    // A loop on this must let the rest of the process run.
    const loop = Loop.of(this.#transport.wsi.context);
    if (this.#room) return this.#room.promise.then(() => loop.nextTurn());
    return this.finished ? loop.nextTurn() : loop.proceed();
  }

  /** Sends or copies `bytes`. */
  write(bytes: Uint8Array, stderr: boolean): SendResult {
    if (this.finished) return "refused";
    const sent = this.buffered === 0 ? this.#send(bytes, stderr) : 0;
    if (sent < bytes.length) {
      if (this.buffered === 0 || this.#last!.stderr !== stderr) {
        this.#runs.push(this.#last = { stderr, length: 0 });
      }
      this.#last!.length += bytes.length - sent;
      this.#queue.append(bytes.subarray(sent));
    }
    if (this.buffered > this.#limits.highWatermark) this.#room ??= Promise.withResolvers();
    return this.#room ? "congested" : "ok";
  }

  /** Lets output go, once the client has been told that its command runs. */
  start(): void {
    if (this.#state === "held") this.#state = "flowing";
    this.flush();
  }

  /** The client has made room. */
  widen(count: number): void {
    this.#window = Math.min(this.#window + count, 2 ** 32 - 1);
    this.flush();
  }

  flush(): void {
    if (this.#state !== "flowing") return;
    for (let run; (run = this.#runs.first);) {
      const sent = this.#send(this.#queue.view().subarray(0, run.length), run.stderr);
      this.#queue.consume(sent);
      if ((run.length -= sent) > 0) break;
      this.#runs.shift();
    }
    if (this.buffered <= this.#limits.lowWatermark) this.#relieve();
    if (this.buffered === 0) this.#emptied?.();
  }

  /** Takes no more, and calls `emptied` once all is sent. That must `close` it. */
  finish(emptied: () => void): void {
    this.#emptied = emptied;
    this.flush();
  }

  /** Drops what waits. */
  close(): void {
    this.#state = "closed";
    this.#queue = new ByteBuffer();
    this.#relieve();
  }

  #send(bytes: Uint8Array, stderr: boolean): number {
    let at = 0;
    while (at < bytes.length && this.#window > 0) {
      if (this.#state !== "flowing" || this.#transport.blocked) break;
      const size = Math.min(bytes.length - at, this.#window, this.#packetSize);
      this.#transport.sendData(this.#id, bytes.subarray(at, at += size), stderr);
      this.#window -= size;
    }
    return at;
  }

  #relieve(): void {
    if (!this.#room) return;
    this.#room.resolve();
    this.#room = undefined;
    this.onRoom?.();
  }
}
