/** The backplane between the workers of one process: a ring each way for each pair. */

import { setImmediate } from "node:timers/promises";
import { type Counter, Sul } from "@netrole/core";
import { ByteBuffer } from "@netrole/core/internal";
import type { Link, Member } from "../backplane.ts";
import { Doorbell } from "./doorbell.ts";
import { Interests, topicKey, vhostKey } from "./interests.ts";
import { encodeRecord, KEPT_SIZE, RecordReader } from "./records.ts";
import { Ring } from "./ring.ts";

/** A batch leaves when the turn ends, or sooner once it has this many bytes. */
const BATCH = 32 * 1024;
/** Milliseconds between reports of what was dropped. */
const REPORT_INTERVAL = 1000;

/** The shared memory by which others know one worker. */
export interface Station {
  readonly doorbell: SharedArrayBuffer;
  readonly interests: SharedArrayBuffer;
}

/** All that one worker needs to reach another. */
export interface Line extends Station {
  /** The other worker's number. */
  readonly index: number;
  readonly incoming: SharedArrayBuffer;
  readonly outgoing: SharedArrayBuffer;
}

export function allocateStation(): Station {
  return { doorbell: Doorbell.allocate(), interests: Interests.allocate() };
}

class Peer {
  readonly index: number;
  readonly doorbell: Doorbell;
  readonly interests: Interests;
  readonly #incoming: Ring;
  readonly #outgoing: Ring;
  readonly #reader = new RecordReader();
  /** What has not yet gone into the ring. */
  backlog: ByteBuffer = new ByteBuffer();
  /** Whether the ring was full. The peer rings back when it makes room. */
  stalled = false;
  #swollen = false;

  constructor(line: Line) {
    this.index = line.index;
    this.doorbell = new Doorbell(line.doorbell);
    this.interests = new Interests(line.interests);
    this.#incoming = new Ring(line.incoming);
    this.#outgoing = new Ring(line.outgoing);
  }

  send(): void {
    const { backlog } = this;
    if (backlog.length === 0) return;
    this.#swollen ||= backlog.length > KEPT_SIZE;
    const count = this.#outgoing.write(backlog.view());
    backlog.consume(count);
    this.stalled = backlog.length > 0;
    if (count > 0) this.doorbell.ring();
    if (this.#swollen && !this.stalled) [this.backlog, this.#swollen] = [new ByteBuffer(), false];
  }

  receive(member: Member): void {
    if (this.#incoming.read(this.#reader) === 0) return;
    if (this.#incoming.takeStall()) this.doorbell.ring();
    this.#reader.deliver(member);
  }
}

/** One worker's end of it. */
export class Exchange implements Link {
  readonly #member: Member;
  readonly #doorbell: Doorbell;
  readonly #interests: Interests;
  readonly #maxQueuedBytes: number;
  readonly #crossed: Counter;
  #peers: Peer[] = [];
  #vhost = "";
  #vhostKey = vhostKey("");
  #sendDue = false;
  #closed = false;
  #dropped = 0;
  #reportAt = 0;
  #emptied: PromiseWithResolvers<void> | undefined;

  constructor(member: Member, station: Station, maxQueuedBytes: number) {
    this.#member = member;
    this.#doorbell = new Doorbell(station.doorbell);
    this.#interests = new Interests(station.interests);
    this.#maxQueuedBytes = maxQueuedBytes;
    this.#crossed = member.context.metrics.counter("workers_crossed_total");
    this.#listen();
  }

  /** Starts to exchange with another worker. */
  connect(line: Line): void {
    this.#peers = [...this.#peers, new Peer(line)];
    this.#doorbell.ring();
  }

  /** Forgets a worker that has ended, after taking the last that it sent. */
  disconnect(index: number): void {
    this.#peers.find((peer) => peer.index === index)?.receive(this.#member);
    this.#peers = this.#peers.filter((peer) => peer.index !== index);
    this.#doorbell.insist();
  }

  subscribe(vhost: string, name: string, isFilter: boolean): void {
    this.#interests.change(this.#keyOf(vhost), name, isFilter, 1);
  }

  unsubscribe(vhost: string, name: string, isFilter: boolean): void {
    this.#interests.change(this.#keyOf(vhost), name, isFilter, -1);
  }

  publish(vhost: string, topic: string, data: string | Uint8Array, flags: number): void {
    const peers = this.#peers;
    const base = this.#keyOf(vhost);
    const key = topicKey(base, topic);
    let record: Uint8Array | undefined;
    for (let i = 0; i < peers.length; i++) {
      const peer = peers[i];
      if (!peer.interests.wants(base, topic, key)) continue;
      // The limit is on what waits ahead, so that a message of any size gets through on its own.
      if (peer.backlog.length >= this.#maxQueuedBytes) peer.send();
      if (peer.backlog.length >= this.#maxQueuedBytes) {
        this.#drop();
        continue;
      }
      peer.backlog.append(record ??= encodeRecord(vhost, topic, data, flags));
      this.#crossed.value++;
      if (peer.backlog.length >= BATCH && !peer.stalled) peer.send();
    }
    if (!record || this.#sendDue) return;
    this.#sendDue = true;
    this.#member.context.defer(this.#send);
  }

  /** Resolves once all that waits is in the rings. */
  flush(): Promise<void> {
    const { promise } = this.#emptied ??= Promise.withResolvers();
    this.#send();
    return promise;
  }

  /** What waits for a worker that never reads is cut short by the main thread's deadline. */
  async close(): Promise<void> {
    await this.flush();
    this.#closed = true;
    this.#doorbell.ring();
  }

  #keyOf(vhost: string): number {
    if (vhost !== this.#vhost) this.#vhostKey = vhostKey(this.#vhost = vhost);
    return this.#vhostKey;
  }

  readonly #send = (): void => {
    this.#sendDue = false;
    for (const peer of this.#peers) peer.send();
    if (!this.#emptied || this.#peers.some((peer) => peer.stalled)) return;
    this.#emptied.resolve();
    this.#emptied = undefined;
  };

  async #listen(): Promise<void> {
    while (!this.#closed) {
      this.#doorbell.reset();
      for (const peer of this.#peers) peer.receive(this.#member);
      this.#send();
      // Even under a flood from the others, this worker's own sockets get their turn.
      await (this.#doorbell.wait() ?? setImmediate());
    }
  }

  #drop(): void {
    if (this.#dropped++ > 0) return;
    const { context } = this.#member;
    new Sul(context.scheduler, () => {
      const dropped = this.#dropped;
      this.#dropped = 0;
      this.#reportAt = context.now() + REPORT_INTERVAL;
      const message = `${dropped} messages were dropped, as another worker is more than ` +
        `"maxQueuedBytes" (${this.#maxQueuedBytes} bytes) behind.`;
      this.#member.gap({ cause: "overflow", dropped, message });
    }).schedule(Math.max(0, this.#reportAt - context.now()) * 1000);
  }
}
