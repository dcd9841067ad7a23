import type { Binary } from "./bytes.ts";
import { NetroleError } from "./errors.ts";
import {
  fanOut,
  Publication,
  type PublishOptions,
  type Subscriber,
  type Subscribers,
} from "./publication.ts";
import { SteadyMap } from "./steady_map.ts";
import { type Audience, Subscriptions } from "./subscriptions.ts";
import { filterFault, FilterTree } from "./topic_filter.ts";
import { Uplink } from "./uplink.ts";

/** The longest topic or filter, in UTF-16 code units. */
const MAX_TOPIC_LENGTH = 65_535;

/** A subscription was refused. */
export class TopicError extends NetroleError<"invalid_topic" | "too_many_subscriptions"> {}

/** A vhost's publish and subscribe. A subscriber gets a message once, however many ways it matches. */
export class Topics {
  readonly #byTopic = new SteadyMap<string, Audience>();
  readonly #byFilter = new FilterTree<Audience>();
  readonly #uplink: Uplink = new Uplink({
    subscriptions: () => [...this.#literals, ...this.#filters],
    deliver: (topic, data, compress, except) =>
      this.#deliver(new Publication(topic, data, compress), except),
  });
  readonly #literals = new Subscriptions(this.#byTopic, this.#uplink);
  readonly #filters = new Subscriptions(this.#byFilter, this.#uplink);
  readonly #maxSubscriptions: number;
  readonly #report: (error: unknown) => void;

  /** Each vhost makes its own. `report` hears of a subscriber that throws. */
  constructor(maxSubscriptions: number, report: (error: unknown) => void) {
    this.#maxSubscriptions = maxSubscriptions;
    this.#report = report;
  }

  /** The side of `topics` that faces other contexts. It is for Netrole's own packages. */
  static uplinkOf(topics: Topics): Uplink {
    return topics.#uplink;
  }

  /** Subscribes to exactly `topic`: `+` and `#` mean nothing here. Returns whether it is new. */
  subscribe(subscriber: Subscriber, topic: string): boolean {
    checkName(topic);
    return this.#add(this.#literals, subscriber, topic);
  }

  /** Subscribes to a filter, where `+` is one `/`-separated level and a last `#` is any number. */
  subscribeFilter(subscriber: Subscriber, filter: string): boolean {
    checkName(filter);
    const fault = filterFault(filter);
    if (fault) {
      throw new TopicError("invalid_topic", `${JSON.stringify(filter)} is no filter: ${fault}.`);
    }
    return this.#add(this.#filters, subscriber, filter);
  }

  /** Undoes `subscribe`. Returns whether there was such a subscription. */
  unsubscribe(subscriber: Subscriber, topic: string): boolean {
    return this.#literals.remove(subscriber, topic);
  }

  /** Undoes `subscribeFilter`. Returns whether there was such a subscription. */
  unsubscribeFilter(subscriber: Subscriber, filter: string): boolean {
    return this.#filters.remove(subscriber, filter);
  }

  /** Ends all of a subscriber's subscriptions. */
  unsubscribeAll(subscriber: Subscriber): void {
    this.#literals.removeAll(subscriber);
    this.#filters.removeAll(subscriber);
  }

  /** The topics and filters that `subscriber` has. */
  subscriptions(subscriber: Subscriber): { topics: string[]; filters: string[] } {
    return {
      topics: this.#literals.namesOf(subscriber),
      filters: this.#filters.namesOf(subscriber),
    };
  }

  /** How many subscribers in this context a message on `topic` would go to. */
  count(topic: string): number {
    return this.#audience(topic)?.size ?? 0;
  }

  /** Sends to every subscriber of `topic`, and returns how many in this context took it. */
  publish(topic: string, data: string | Binary, options?: PublishOptions): number {
    checkName(topic);
    const publication = new Publication(topic, data, options?.compress);
    // First, so that other nodes get it ahead of whatever a subscriber publishes in reply.
    if (this.#uplink.relays.length > 0) this.#uplink.send(publication, options?.except);
    return this.#deliver(publication, options?.except);
  }

  #deliver(publication: Publication, except: Subscriber | undefined): number {
    const audience = this.#audience(publication.topic);
    return audience ? fanOut(publication, audience, except, this.#report) : 0;
  }

  #audience(topic: string): Subscribers | undefined {
    const literal = this.#byTopic.get(topic);
    if (this.#byFilter.empty) return literal;
    const audiences = this.#byFilter.match(topic);
    if (literal) audiences.push(literal);
    if (audiences.length <= 1) return audiences[0];
    const union = new Set<Subscriber>();
    for (const audience of audiences) {
      for (const subscriber of audience.values()) union.add(subscriber);
    }
    return union;
  }

  #add(index: Subscriptions, subscriber: Subscriber, name: string): boolean {
    if (index.find(subscriber, name)) return false;
    const held = this.#literals.countOf(subscriber) + this.#filters.countOf(subscriber);
    if (held >= this.#maxSubscriptions) {
      throw new TopicError(
        "too_many_subscriptions",
        `One subscriber may hold ${held} subscriptions. The vhost's "maxSubscriptions" sets that.`,
      );
    }
    index.add(subscriber, name);
    return true;
  }
}

function checkName(name: string): void {
  if (typeof name === "string" && name.length <= MAX_TOPIC_LENGTH) return;
  const message = `A topic must be a string of at most ${MAX_TOPIC_LENGTH} characters.`;
  throw new TopicError("invalid_topic", message);
}
