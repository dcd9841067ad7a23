import type { Context, Wsi } from "@netrole/core";
import { Fifo, Slab, SteadyMap } from "@netrole/core/internal";
import type { Connack } from "../codec/control.ts";
import { PUBACK, PUBCOMP, PUBLISH, PUBREC } from "../codec/packet_type.ts";
import { NO_PROPERTIES, readProperties } from "../codec/properties.ts";
import { sendAck } from "../codec/publish.ts";
import type { Reader } from "../codec/reader.ts";
import { MqttError, Reason } from "../codec/reason.ts";
import { type Message, ReceivedMessage } from "../message.ts";
import { Matcher, parseFilter, Topic, TopicAliases, TopicCache } from "../topic.ts";
import type { Entry, Filters } from "./filters.ts";
import type { Settings } from "./options.ts";
import { costOf, Receiver, type ReceiverOwner } from "./receiver.ts";

/** What the rest of the client waits for, which decides how the broker can be held back. */
export interface Needs {
  /** Something cannot finish unless the connection is read. */
  reading(): boolean;
  /** A response is awaited, which a broker with a full window would not send. */
  responses(): boolean;
  /** The client is closing, so a new message might never be read. */
  leaving(): boolean;
}

/**
 * The messages that a client receives.
 *
 * When they are not read, the broker is held back in two ways: acknowledgements wait, which stops
 * QoS 1 and 2, and the connection is paused. It is never paused while something else needs it, or
 * a handler that awaits a publish would wait for itself.
 */
export class Inbound implements ReceiverOwner {
  readonly context: Context;
  dropped = 0;
  readonly #settings: Settings;
  readonly #filters: Filters;
  readonly #needs: Needs;
  readonly #slab = new Slab();
  readonly #topics = new TopicCache<Set<Entry>>(256);
  readonly #fallback: Receiver | undefined;
  /** The QoS 2 messages that have been delivered, and that the broker has not yet released. */
  readonly #unreleased = new SteadyMap<number, true>();
  /** Acknowledgements that wait, each as its type and then 16 bits of packet identifier. */
  #withheld = new Fifo<number>();
  /** Messages of a resumed session that no `subscribe` has asked for yet. */
  #unclaimed = new Fifo<Message>();
  #unclaimedBytes = 0;
  #aliases = new TopicAliases<Set<Entry>>(0);
  #wsi: Wsi | undefined;
  /** Whether the session began before this client did, so that it may have filters unknown here. */
  #inherited: boolean | undefined;
  #unread = 0;
  #pressed = false;
  #paused = false;

  constructor(context: Context, settings: Settings, filters: Filters, needs: Needs) {
    this.context = context;
    this.#settings = settings;
    this.#filters = filters;
    this.#needs = needs;
    if (settings.onMessage) this.#fallback = new Receiver(this, "#", settings.onMessage);
  }

  connected(wsi: Wsi, { sessionPresent }: Connack): void {
    this.#wsi = wsi;
    this.#inherited = sessionPresent && this.#inherited !== false;
    this.#aliases = new TopicAliases(this.#settings.properties?.topicAliasMaximum ?? 0);
    if (!sessionPresent) this.#unreleased.clear();
  }

  disconnected(): void {
    this.#wsi = undefined;
    this.#withheld = new Fifo();
    this.#paused = false;
  }

  receivePublish(header: number, body: Reader): void {
    const qos = header >> 1 & 3;
    const named = this.#topics.read(body);
    const id = qos === 0 ? 0 : body.packetId();
    const properties = this.#settings.version === 5 ? readProperties(body, PUBLISH) : NO_PROPERTIES;
    const topic = this.#aliases.resolve(named, properties.topicAlias);
    if (qos === 2 && this.#unreleased.has(id)) return this.#acknowledge(PUBREC, id);
    // Left unacknowledged, it stays with the broker for the next connection or another member.
    if (qos > 0 && this.#needs.leaving()) return;
    const { maxUnreadBytes } = this.#settings;
    if (qos > 0 && this.#unread > 2 * maxUnreadBytes) {
      const message = `${this.#unread} bytes of messages wait to be read. Read them sooner, ` +
        `lower "maxInflight" or raise "maxUnreadBytes".`;
      throw new MqttError(Reason.quotaExceeded, message);
    }
    if (qos === 2) this.#unreleased.set(id, true);
    // Before the handler runs, as that may close the client, and the message is delivered either way.
    if (qos > 0) this.#acknowledge(qos === 1 ? PUBACK : PUBREC, id);
    const payload = this.#slab.copy(body.rest());
    const message = new ReceivedMessage(header, topic.name, payload, properties);
    const matches = this.#filters.matcher.match(topic);
    if (matches.length === 0) this.#keep(message);
    else if (!this.#dispatch(message, matches, properties.subscriptionIdentifiers)) {
      this.#dispatch(message, matches, undefined);
    }
    this.regulate();
  }

  receivePubrel(id: number): void {
    const reasonCode = this.#unreleased.delete(id) ? 0 : Reason.packetIdentifierNotFound;
    sendAck(this.#wsi!, this.#settings.version, PUBCOMP, id, reasonCode);
  }

  /** Hands a new subscription the messages that arrived before it was made. */
  claim(receiver: Receiver): void {
    const held = this.#unclaimed;
    if (held.length === 0) return;
    const matcher = new Matcher<true>();
    matcher.set(parseFilter(receiver.filter).pattern, true);
    const claimed: Message[] = [];
    this.#unclaimed = new Fifo();
    for (let message; (message = held.shift());) {
      if (matcher.match(Topic.given(message.topic)).length > 0) claimed.push(message);
      else this.#unclaimed.push(message);
    }
    for (const message of claimed) {
      this.#unclaimedBytes -= costOf(message);
      receiver.deliver(message);
    }
  }

  account(change: number): void {
    this.#unread += change;
    const limit = this.#settings.maxUnreadBytes / (this.#pressed ? 128 : 64);
    if (this.#pressed === this.#unread > limit) return;
    this.#pressed = !this.#pressed;
    this.regulate();
  }

  release(receiver: Receiver): Promise<void> {
    const answered = this.#filters.remove(receiver);
    this.regulate();
    return answered;
  }

  /** Holds the broker back or lets it go on, as things now stand. */
  regulate(): void {
    const wsi = this.#wsi;
    if (!wsi || !(this.#pressed || this.#paused || this.#withheld.length > 0)) return;
    for (let ack; !this.#withholding && (ack = this.#withheld.shift());) {
      sendAck(wsi, this.#settings.version, ack >> 16, ack & 0xffff, Reason.success);
    }
    const pause = this.#pressed && !this.#needs.reading();
    if (pause === this.#paused) return;
    this.#paused = pause;
    if (pause) wsi.pause();
    else wsi.resume();
  }

  get #withholding(): boolean {
    return this.#pressed &&
      (this.#unread > this.#settings.maxUnreadBytes / 2 || !this.#needs.responses());
  }

  #acknowledge(type: number, id: number): void {
    if (this.#withholding || this.#withheld.length > 0) this.#withheld.push(type << 16 | id);
    else sendAck(this.#wsi!, this.#settings.version, type, id, Reason.success);
  }

  /** Delivers to the entries with one of `identifiers`, or to all. Returns whether there were any. */
  #dispatch(
    message: Message,
    matches: readonly Set<Entry>[],
    identifiers: readonly number[] | undefined,
  ): boolean {
    let found = false;
    for (let i = 0; i < matches.length; i++) {
      for (const { identifier, receivers } of matches[i]) {
        if (identifiers && !identifiers.includes(identifier)) continue;
        found = true;
        let remaining = receivers.size;
        for (const receiver of receivers) if (remaining-- > 0) this.#offer(receiver, message);
      }
    }
    return found;
  }

  #offer(receiver: Receiver, message: Message): void {
    const full = this.#unread > this.#settings.maxUnreadBytes;
    if (full && message.qos === 0 && receiver.blocked) this.#drop("they are not read in time");
    else receiver.deliver(message);
  }

  #keep(message: Message): void {
    if (this.#fallback) return this.#offer(this.#fallback, message);
    // In a session of its own making, this can only be for a filter that the client has given up.
    if (!this.#inherited) return;
    this.#unclaimed.push(message);
    this.#unclaimedBytes += costOf(message);
    while (this.#unclaimedBytes > this.#settings.maxUnreadBytes) {
      this.#unclaimedBytes -= costOf(this.#unclaimed.shift()!);
      this.#drop('the resumed session has filters that no "subscribe" or "onMessage" asks for');
    }
  }

  #drop(cause: string): void {
    this.context.metrics.counter("mqtt_client_messages_dropped_total").value++;
    // At 1, 2, 4, 8 and so on, so that the log does not become the next flood.
    if (++this.dropped & this.dropped - 1) return;
    this.context.log.warn(`An MQTT client has dropped ${this.dropped} messages: ${cause}.`);
  }
}
