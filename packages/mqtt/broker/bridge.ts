import type { Publication, Vhost } from "@netrole/core";
import { type Gateway, Topics } from "@netrole/core/internal";
import { decodeUtf8 } from "../codec/reader.ts";
import { payloadBytes } from "../message.ts";
import { Topic } from "../topic.ts";
import type { Hub } from "./hub.ts";
import { Parcel } from "./parcel.ts";
import type { Audience } from "./router.ts";

/** The property that says that a payload is text. */
const TEXT_FORMAT = Uint8Array.of(0x01, 1);

/** Carries messages between a broker and the topics of the vhosts that it serves on. */
export class Bridge implements Gateway {
  readonly #hub: Hub;
  readonly #options = { except: this };
  #joined: Topics[] = [];

  constructor(hub: Hub) {
    this.#hub = hub;
  }

  join({ topics }: Vhost): void {
    if (this.#joined.includes(topics)) return;
    Topics.uplinkOf(topics).addGateway(this);
    this.#joined.push(topics);
    topics.subscribeFilter(this, "#");
  }

  leave(): void {
    for (const topics of this.#joined) {
      topics.unsubscribeAll(this);
      Topics.uplinkOf(topics).removeGateway(this);
    }
    this.#joined = [];
  }

  filters(): Iterable<string> {
    return this.#hub.router.crossing.keys();
  }

  announce(pattern: string, change: 1 | -1): void {
    for (const topics of this.#joined) Topics.uplinkOf(topics).announce(pattern, true, change);
  }

  /** Hands a vhost's message to MQTT subscribers, unless MQTT does not allow its topic. */
  deliver({ topic: name, data }: Publication): boolean {
    const { router, sender, settings } = this.#hub;
    const topic = Topic.parse<Audience>(name);
    if (!topic || topic.depth > settings.maxTopicDepth) return false;
    const parcel = new Parcel(name, topic.size, payloadBytes(data, sender.slab), 0, false);
    if (typeof data === "string") parcel.properties = TEXT_FORMAT;
    return router.route(topic, parcel, undefined);
  }

  /** Hands an MQTT message to the vhosts' subscribers, and returns whether any took it. */
  forward(parcel: Parcel): boolean {
    if (this.#joined.length === 0 || parcel.topic.startsWith("$")) return false;
    const data = (parcel.isText ? decodeUtf8(parcel.payload) : undefined) ?? parcel.payload;
    let taken = 0;
    for (const topics of this.#joined) taken += topics.publish(parcel.topic, data, this.#options);
    return taken > 0;
  }
}
