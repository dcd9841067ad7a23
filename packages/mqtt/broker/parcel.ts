import { copyBytes, EMPTY, type Slab } from "@netrole/core/internal";
import { type QoS, WILL } from "../codec/packet_type.ts";
import {
  encodeProperties,
  NO_PROPERTIES,
  type Properties,
  readProperties,
} from "../codec/properties.ts";
import type { Content } from "../codec/publish.ts";
import { Reader } from "../codec/reader.ts";
import { Writer } from "../codec/writer.ts";
import { MESSAGE_OVERHEAD } from "../message.ts";

const BORROWED = 0, POOLED = 1, OWNED = 2;

/** A message inside the broker: one object, however many clients it is for. */
export class Parcel implements Content {
  readonly topic: string;
  readonly topicSize: number;
  readonly qos: QoS;
  readonly retain: boolean;
  /** At first a view of the receive buffer, until `pool` or `own` is called. */
  payload: Uint8Array;
  /** The properties that subscribers get unchanged. */
  properties: Uint8Array = EMPTY;
  /** Whether the sender marked the payload as text. */
  isText = false;
  /** Milliseconds that it lives for once published, or -1 for no limit. */
  lifetime = -1;
  /** When it was published, on the wall clock. It is set only if it has a lifetime. */
  publishedAt = 0;
  /** Its key in the store, and how many records there point to it. */
  key = 0;
  references = 0;
  #memory = BORROWED;

  constructor(topic: string, topicSize: number, payload: Uint8Array, qos: QoS, retain: boolean) {
    this.topic = topic;
    this.topicSize = topicSize;
    this.payload = payload;
    this.qos = qos;
    this.retain = retain;
  }

  /** The bytes that it counts as against a limit. */
  get cost(): number {
    return MESSAGE_OVERHEAD + this.topicSize + this.properties.length + this.payload.length;
  }

  /** Takes on the properties that its sender gave it. */
  describe(properties: Properties): this {
    if (properties === NO_PROPERTIES) return this;
    const { messageExpiry = -1, topicAlias: _alias, willDelay: _delay, ...forwarded } = properties;
    this.lifetime = Math.min(messageExpiry, 0xffff_ffff * 1000);
    this.isText = properties.payloadFormat === 1;
    this.properties = encodeProperties(forwarded);
    return this;
  }

  /**
   * Takes on properties that a store or another broker has encoded. It throws if they are damaged,
   * as each subscriber that was sent them would hang up.
   */
  inherit(encoded: Uint8Array): this {
    if (encoded.length === 0) return this;
    const reader = new Reader(new Writer().varint(encoded.length).raw(encoded).bytes());
    return this.describe(readProperties(reader, WILL));
  }

  /** Whether its time has run out at `date`. */
  expired(date: number): boolean {
    return this.lifetime >= 0 && date - this.publishedAt > this.lifetime;
  }

  /** Makes the payload outlast the read, cheaply. For a short stay: it pins a block of the slab. */
  pool(slab: Slab): this {
    if (this.#memory !== BORROWED) return this;
    this.payload = slab.copy(this.payload);
    this.#memory = POOLED;
    return this;
  }

  /** Gives the payload memory of its own, for a long stay. */
  own(): this {
    const { payload } = this;
    const alone = this.#memory === POOLED && payload.length === payload.buffer.byteLength;
    if (this.#memory !== OWNED && !alone) this.payload = copyBytes(payload);
    this.#memory = OWNED;
    return this;
  }
}
