import { EMPTY, Fifo, utf8Length, writeUint32 } from "@netrole/core/internal";
import { channelOf } from "./channels.ts";
import type { Frame } from "./engine.ts";
import * as envelope from "./envelope.ts";

const { HEADER, RECORD } = envelope;

/** Batches are cut from blocks of this size, as an ArrayBuffer costs more than a small message. */
const BLOCK = 64 * 1024;
/** What a batch is taken to cost beyond its bytes. */
const OVERHEAD = 160;
/** How many topics' routes are remembered, and how long such a topic may be. */
const ROUTES = 16_384, ROUTE_LENGTH = 256;

/** Messages of one topic that were published in a row. */
export interface Batch extends Frame {
  readonly count: number;
  readonly sequence: number;
}

interface Route {
  readonly vhost: string;
  readonly topic: string;
  readonly channel: string;
  readonly names: Uint8Array;
}

/** Who sends. Each is 48 bits. */
export interface Identity {
  readonly group: number;
  readonly origin: number;
}

/**
 * Publishes that wait for the engine, already in their envelopes. Only neighbours share a batch,
 * because a receiver gets just some topics, and could not put the others back in order.
 */
export class Outgoing {
  /** The number of the newest batch. */
  sequence = 0;
  readonly #prefix: string;
  readonly #identity: Identity;
  readonly #routes = new Map<string, Route>();
  readonly #sealed = new Fifo<Batch>();
  #sealedCost = 0;
  #block = EMPTY;
  /** The batch that is still open lies from `start` to `end` of the block. */
  #route: Route | undefined;
  #start = 0;
  #end = 0;
  #count = 0;

  constructor(prefix: string, identity: Identity) {
    this.#prefix = prefix;
    this.#identity = identity;
  }

  /** The bytes that it holds. */
  get cost(): number {
    return this.#sealedCost + this.#end - this.#start;
  }

  add(vhost: string, topic: string, data: string | Uint8Array, flags: number): void {
    const size = RECORD + (typeof data === "string" ? utf8Length(data) : data.length);
    const route = this.#route;
    if (route?.topic !== topic || route.vhost !== vhost || this.#end + size > this.#block.length) {
      this.#open(this.#routeOf(vhost, topic), size);
    }
    this.#end = envelope.writeRecord(this.#block, this.#end, data, flags);
    this.#count++;
  }

  /** Takes out the oldest batch. */
  shift(): Batch | undefined {
    if (this.#sealed.length === 0) this.#seal();
    const batch = this.#sealed.shift();
    if (batch) this.#sealedCost -= batch.bytes.length + OVERHEAD;
    return batch;
  }

  #open(route: Route, size: number): void {
    this.#seal();
    const needed = HEADER + route.names.length + size;
    if (this.#end + needed > this.#block.length) {
      this.#block = new Uint8Array(Math.max(needed, BLOCK));
      this.#start = 0;
    }
    this.#block.set(route.names, this.#start + HEADER);
    this.#end = this.#start + HEADER + route.names.length;
    this.#route = route;
    this.sequence++;
  }

  #seal(): void {
    if (!this.#route) return;
    const bytes = this.#block.subarray(this.#start, this.#end);
    const { sequence } = this;
    bytes[0] = envelope.VERSION;
    envelope.writeUint48(bytes, envelope.GROUP, this.#identity.group);
    envelope.writeUint48(bytes, envelope.ORIGIN, this.#identity.origin);
    envelope.writeUint48(bytes, envelope.SEQUENCE, sequence);
    writeUint32(bytes, envelope.TOTAL, bytes.length - HEADER);
    this.#sealed.push({ channel: this.#route.channel, bytes, count: this.#count, sequence });
    this.#sealedCost += bytes.length + OVERHEAD;
    if (this.#block.length > BLOCK) this.#block = EMPTY;
    this.#route = undefined;
    this.#start = this.#end;
    this.#count = 0;
  }

  #routeOf(vhost: string, topic: string): Route {
    let route = this.#routes.get(topic);
    if (route?.vhost === vhost) return route;
    const channel = channelOf(this.#prefix, vhost, topic, false);
    route = { vhost, topic, channel, names: envelope.encodeNames(vhost, topic) };
    if (this.#routes.size >= ROUTES) this.#routes.clear();
    if (topic.length <= ROUTE_LENGTH) this.#routes.set(topic, route);
    return route;
  }
}
