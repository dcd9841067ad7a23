import { Buffer } from "node:buffer";
import type { Publication } from "@netrole/core";
import { Directory, type Gateway, Topics, type Uplink } from "@netrole/core/internal";
import type { QoS } from "../codec/packet_type.ts";
import { Topic } from "../topic.ts";
import type { Hub } from "./hub.ts";
import { Parcel } from "./parcel.ts";
import type { Audience } from "./router.ts";

// Between brokers a message is `version:1 flags:1 lifetime:6 length:4 properties payload`.
const VERSION = 1, FLAGS = 1, LIFETIME = 2, LENGTH = 8, HEAD = 12;
const QOS = 3, RETAIN = 4;

/**
 * Carries messages, with their QoS and properties, between a broker and its twins on other threads
 * and machines. It has topics of its own, which a backplane joins as it does a vhost's.
 */
export class Peers implements Gateway {
  readonly #hub: Hub;
  readonly #topics: Topics;
  readonly #uplink: Uplink;

  constructor(hub: Hub) {
    this.#hub = hub;
    this.#topics = new Topics(1, (error) => hub.context.report(error, "the MQTT broker"));
    this.#uplink = Topics.uplinkOf(this.#topics);
    this.#uplink.addGateway(this);
    this.#topics.subscribeFilter(this, "#");
  }

  join(): void {
    const directory = Directory.of(this.#hub.context);
    directory.add(this.#topics, directory.freeName("mqtt"));
  }

  leave(): void {
    Directory.of(this.#hub.context).remove(this.#topics);
  }

  filters(): Iterable<string> {
    return this.#hub.router.crossing.keys();
  }

  announce(pattern: string, change: 1 | -1): void {
    this.#uplink.announce(pattern, true, change);
  }

  /** Sends a message to the other brokers, and returns whether there may be any. */
  forward(parcel: Parcel): boolean {
    const { relays } = this.#uplink;
    if (relays.length === 0 || parcel.topic.startsWith("$")) return false;
    const { properties, payload } = parcel;
    const bytes = Buffer.allocUnsafe(HEAD + properties.length + payload.length);
    bytes[0] = VERSION;
    bytes[FLAGS] = parcel.qos | (parcel.retain ? RETAIN : 0);
    bytes.writeUIntBE(Math.ceil(parcel.lifetime) + 1, LIFETIME, 6);
    bytes.writeUInt32BE(properties.length, LENGTH);
    bytes.set(properties, HEAD);
    bytes.set(payload, HEAD + properties.length);
    for (const relay of relays) relay.forward(parcel.topic, bytes, 0);
    return true;
  }

  /** Routes another broker's message. It is not retained here, and passes no hook. */
  deliver({ topic: name, data }: Publication): boolean {
    const { router, settings, context } = this.#hub;
    const topic = Topic.parse<Audience>(name);
    if (!topic || topic.depth > settings.maxTopicDepth) return false;
    if (typeof data === "string" || data.length < HEAD || data[0] !== VERSION) throw unreadable();
    const start = HEAD + readNumber(data, LENGTH, HEAD);
    const qos = data[FLAGS] & QOS;
    if (start > data.length || qos > 2) throw unreadable();
    const retain = (data[FLAGS] & RETAIN) !== 0;
    const parcel = new Parcel(name, topic.size, data.subarray(start), qos as QoS, retain);
    try {
      parcel.inherit(data.subarray(HEAD, start));
    } catch {
      throw unreadable();
    }
    parcel.lifetime = readNumber(data, LIFETIME, LENGTH) - 1;
    if (parcel.lifetime >= 0) parcel.publishedAt = context.date();
    return router.route(topic, parcel, undefined);
  }
}

function readNumber(bytes: Uint8Array, start: number, end: number): number {
  let value = 0;
  for (let at = start; at < end; at++) value = value * 256 + bytes[at];
  return value;
}

function unreadable(): Error {
  return new Error("A message from another broker is damaged, or in another version's format.");
}
