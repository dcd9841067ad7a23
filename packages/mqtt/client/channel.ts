import { type DrainOptions, TopicError, UsageError } from "@netrole/core";
import {
  abortable,
  checkOptions,
  EMPTY,
  is,
  type Rules,
  withDeadline,
} from "@netrole/core/internal";
import type { Outcome } from "../codec/control.ts";
import { RETAIN } from "../codec/packet_type.ts";
import { encodeProperties, propertyRule } from "../codec/properties.ts";
import {
  checkMessageProperties,
  type Message,
  type Payload,
  payloadBytes,
  PUBLISH_RULES,
} from "../message.ts";
import { parseFilter, quote, Topic } from "../topic.ts";
import type {
  Channel,
  RequestOptions,
  SendOptions,
  SubscribeOptions,
  Subscription,
} from "./api.ts";
import { ClientError } from "./errors.ts";
import type { Lane } from "./lane.ts";
import { type MessageHandler, requireVersion5 } from "./options.ts";
import { Outgoing } from "./outgoing.ts";
import { Receiver, type ReceiverOwner } from "./receiver.ts";
import type { Session } from "./session.ts";

const SEND_RULES: Rules<SendOptions> = { ...PUBLISH_RULES, signal: is.object };
const REQUEST_RULES: Rules<RequestOptions> = { ...SEND_RULES, timeout: is.duration };
const SUBSCRIBE_RULES: Rules<SubscribeOptions> = {
  qos: PUBLISH_RULES.qos,
  noLocal: is.boolean,
  retainAsPublished: is.boolean,
  retainHandling: is.oneOf(0, 1, 2),
  identifier: is.between(1, 0x0fff_ffff),
  userProperties: propertyRule("userProperties"),
  signal: is.object,
};
export const DRAIN_RULES: Rules<DrainOptions> = {
  timeout: is.either(is.duration, is.oneOf(0)),
  signal: is.object,
};

const NO_OPTIONS: SendOptions = {};

/** One user of a session. */
export class SessionChannel implements Channel {
  readonly #session: Session;
  /** Why it takes no more, once it is closing. */
  #refusal: Error | undefined;
  readonly #lane: Lane;
  readonly #receivers = new Set<Receiver>();
  readonly #owner: ReceiverOwner;
  #topic: Topic | undefined;
  #closed: Promise<void> | undefined;

  constructor(session: Session) {
    const { context, inbound } = this.#session = session;
    this.#lane = session.outbound.openLane();
    this.#owner = {
      context,
      account: (change) => inbound.account(change),
      release: (receiver) => (this.#receivers.delete(receiver), inbound.release(receiver)),
    };
  }

  publish(topic: string, payload: Payload, options: SendOptions = NO_OPTIONS): Promise<Outcome> {
    const { outbound, inbound } = this.#session;
    try {
      this.checkOpen();
      const properties = isPlain(options) ? EMPTY : this.#check(options);
      const known = this.#topic;
      const { size } = known && known.name === topic ? known : this.#topic = Topic.given(topic);
      const flags = (options.qos ?? 0) << 1 | (options.retain ? RETAIN : 0);
      const bytes = payloadBytes(payload, outbound.slab);
      const message = new Outgoing(topic, size, properties, bytes, flags);
      const sent = outbound.publish(
        this.#lane,
        message,
        typeof payload === "string",
        options.signal,
      );
      inbound.regulate();
      return sent;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async subscribe(
    filter: string,
    second?: MessageHandler | SubscribeOptions,
    third?: SubscribeOptions,
  ): Promise<Subscription> {
    const { filters, inbound, settings } = this.#session;
    const handler = typeof second === "function" ? second : undefined;
    const options = (typeof second === "function" ? third : second ?? third) ?? {};
    this.checkOpen();
    checkOptions("subscribe", options, SUBSCRIBE_RULES);
    const { qos: _qos, signal, ...newer } = options;
    requireVersion5(settings.version, newer);
    checkFilter(filter, options);
    signal?.throwIfAborted();
    const receiver = new Receiver(this.#owner, filter, handler);
    const granted = filters.add(receiver, options);
    this.#receivers.add(receiver);
    inbound.claim(receiver);
    inbound.regulate();
    try {
      await abortable(granted, signal);
    } catch (error) {
      receiver.unsubscribe().catch(() => {});
      throw error;
    }
    return receiver;
  }

  async request(topic: string, payload: Payload, options: RequestOptions = {}): Promise<Message> {
    const { requests, outbound: { slab }, settings } = this.#session;
    this.checkOpen();
    checkOptions("request", options, REQUEST_RULES);
    requireVersion5(settings.version, { request: true });
    const { qos, retain, properties } = options;
    if (properties?.responseTopic !== undefined || properties?.correlationData !== undefined) {
      const message = 'request sets "responseTopic" and "correlationData" itself.';
      throw new UsageError("invalid_option", message);
    }
    const bytes = slab.copy(payloadBytes(payload, slab));
    return await requests.ask(topic, options, (added, signal) => {
      return this.publish(topic, bytes, {
        qos,
        retain,
        signal,
        properties: { ...properties, ...added },
      });
    });
  }

  async respond(request: Message, payload: Payload, options: SendOptions = {}): Promise<Outcome> {
    const { responseTopic, correlationData } = request.properties;
    if (responseTopic === undefined) {
      throw new UsageError("invalid_argument", "respond: the message has no response topic.");
    }
    const properties = { ...options.properties, correlationData };
    return await this.publish(responseTopic, payload, { qos: request.qos, ...options, properties });
  }

  async close(options: DrainOptions = {}): Promise<void> {
    checkOptions("close", options, DRAIN_RULES);
    await (this.#closed ??= this.#close(options));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  protected checkOpen(): void {
    const refusal = this.#refusal ?? this.#session.refusal;
    if (refusal) throw refusal;
  }

  /** Runs `task` with a signal that aborts when the time to drain is up. */
  protected drain(
    { timeout = 10_000, signal }: DrainOptions,
    task: (signal: AbortSignal) => Promise<unknown>,
  ): Promise<unknown> {
    const expired = (): Error => new ClientError("timeout", "The time to close ran out.");
    return withDeadline(this.#session.context, { timeout, expired }, (late) => {
      return task(signal ? AbortSignal.any([late, signal]) : late);
    });
  }

  async #close(options: DrainOptions): Promise<void> {
    const { outbound } = this.#session;
    const error = this.#refusal = new ClientError("closed", "The MQTT channel is closed.");
    const leaving = Promise.allSettled(Array.from(this.#receivers, (each) => each.unsubscribe()));
    await this.drain(options, async (signal) => {
      await outbound.flush(this.#lane, signal);
      await abortable(leaving, signal).catch(() => {});
    });
    outbound.closeLane(this.#lane, error);
  }

  /** Checks options in full, and returns the encoded properties. */
  #check(options: SendOptions): Uint8Array {
    checkOptions("publish", options, SEND_RULES);
    const { properties, signal } = options;
    signal?.throwIfAborted();
    if (!properties) return EMPTY;
    requireVersion5(this.#session.settings.version, { properties });
    checkMessageProperties("publish", properties);
    return encodeProperties(properties);
  }
}

/** Whether options are of the common and valid kind, which can be told without allocating. */
function isPlain(options: SendOptions): boolean {
  if (typeof options !== "object" || options === null) return false;
  for (const name in options) if (name !== "qos" && name !== "retain") return false;
  const { qos = 0, retain = false } = options;
  return (qos === 0 || qos === 1 || qos === 2) && typeof retain === "boolean";
}

function checkFilter(filter: string, { noLocal }: SubscribeOptions): void {
  const { fault, group } = typeof filter === "string"
    ? parseFilter(filter)
    : { fault: "it is not a string", group: undefined };
  if (fault) throw new TopicError("invalid_topic", `${quote(filter)} is no filter: ${fault}.`);
  if (group !== undefined && noLocal) {
    throw new UsageError("invalid_option", 'A shared subscription cannot have "noLocal".');
  }
}
