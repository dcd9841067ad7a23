/**
 * Client streams over MQTT 3.1.1. Those that go to the same broker share a connection.
 *
 * @module
 */

import { UsageError } from "@netrole/core";
import { abortable, copyBytes, utf8Length } from "@netrole/core/internal";
import type { Channel, Client, Message, QoS } from "@netrole/mqtt";
import { WHOLE } from "../backend.ts";
import type { Binding, Link, LinkHost, Metadata, ProtocolBinding } from "../client/binding.ts";
import { expandTopic } from "../client/metadata.ts";
import { Stopwatch } from "../client/stopwatch.ts";
import { StreamError } from "../errors.ts";
import { Assembly } from "../incoming.ts";
import { MqttConnections, type SharedConnection, type Tenant } from "./mqtt_connections.ts";

/** A PUBLISH starts with its length, so a message that is sent in pieces is gathered first. */
const MAX_GATHERED = 16 * 1024 * 1024;
/** No more is taken while this much is unacknowledged, counting `OVERHEAD` for each message. */
const WINDOW = 1024 * 1024, OVERHEAD = 256;
/** A request to a device shadow of AWS IoT, which is answered on two topics below it. */
const SHADOW = /^\$aws\/things\/[^/]+\/shadow(?:\/name\/[^/]+)?\/(?:get|update|delete)$/;

class MqttLink implements Link, Tenant {
  readonly host: LinkHost;
  readonly #assembly = new Assembly(MAX_GATHERED, "Over MQTT, send it as smaller messages.");
  readonly #options: { qos: QoS; retain: boolean };
  #connection: SharedConnection | undefined;
  #client: Client | undefined;
  #channel: Channel | undefined;
  #connected = false;
  /** Resolves once `CONNECTED` has been reported, which retained messages must not overtake. */
  readonly #announced = Promise.withResolvers<void>();
  #unacknowledged = 0;
  #count = 0;
  /** The first refusal since all messages were last answered. */
  #refusal: { error: Error } | undefined;
  #topic = "";
  #topicOf: Metadata | undefined;
  #lastReceived: string | undefined;
  readonly #shadows = new Set<string>();
  #subscribing: Promise<unknown> | undefined;

  constructor(host: LinkHost) {
    this.host = host;
    this.#options = { qos: (host.type.mqtt_qos ?? 0) as QoS, retain: host.type.mqtt_retain };
  }

  get writable(): boolean {
    return this.#connected && this.#unacknowledged < WINDOW && this.#client!.connected;
  }

  get unsettled(): boolean {
    return this.#count > 0;
  }

  async open(): Promise<void> {
    const { host } = this;
    const { type, runtime, signal } = host;
    const filter = type.mqtt_subscribe && this.#expand(type.mqtt_subscribe);
    if (type.aws_iot && this.#options.qos === 2) {
      throw new UsageError("unsupported", `"${type.name}" has "mqtt_qos" 2, which AWS IoT lacks.`);
    }
    const stopwatch = Stopwatch.for(host);
    const connection = this.#connection = runtime.shared(MqttConnections).for(host, stopwatch);
    connection.join(this);
    const client = this.#client = await abortable(connection.client, signal);
    signal.throwIfAborted();
    stopwatch?.report(undefined);
    this.#channel = client.channel();
    if (filter) await this.#subscribe(filter);
    await connection.announce(host);
    this.#connected = true;
    host.proven();
    const duplex = Boolean(filter) || this.#isShadow();
    host.state("CONNECTED", duplex ? { duplex } : { duplex, expectsMessage: true });
    this.#announced.resolve();
    host.writable();
  }

  write(bytes: Uint8Array, flags: number): void {
    let cost = OVERHEAD;
    let published: Promise<unknown>;
    try {
      const message = this.#assembly.add(bytes, flags);
      if (!message) return;
      cost += message.length;
      published = this.#publish(message);
    } catch (error) {
      published = Promise.reject(error);
    }
    this.#unacknowledged += cost;
    this.#count++;
    published.then(() => this.#settled(cost), (error) => this.#settled(cost, error));
  }

  adjust(): void {
    this.#connection?.adjust();
  }

  close(): void {
    this.#announced.resolve();
    const connection = this.#connection;
    if (!connection) return;
    const leave = (): Promise<void> => connection.leave(this, this.#channel);
    this.host.runtime.linger(this.#subscribing ? this.#subscribing.then(leave, leave) : leave());
  }

  lost(error: Error | undefined): void {
    const unsure = new StreamError("interrupted", "The connection ended first.", { cause: error });
    for (; this.#count > 0; this.#count--) this.host.state("QOS_NACK_REMOTE", { error: unsure });
    this.host.ended({ error });
  }

  #publish(message: Uint8Array): Promise<unknown> {
    const { type, metadata } = this.host;
    if (metadata !== this.#topicOf) {
      if (!type.mqtt_topic) {
        throw new UsageError("invalid_state", `"${type.name}" has no "mqtt_topic" to send to.`);
      }
      const topic = this.#topic = this.#expand(type.mqtt_topic);
      this.#topicOf = metadata;
      if (type.aws_iot && SHADOW.test(topic) && !this.#shadows.has(topic)) {
        this.#shadows.add(topic);
        const answers = ["accepted", "rejected"].map((end) => this.#subscribe(`${topic}/${end}`));
        this.#subscribing = Promise.all([this.#subscribing, ...answers]);
      }
    }
    const topic = this.#topic;
    const channel = this.#channel!;
    if (!this.#subscribing) return channel.publish(topic, message, this.#options);
    const copy = copyBytes(message);
    return this.#subscribing.then(() => channel.publish(topic, copy, this.#options));
  }

  #settled(cost: number, error?: Error): void {
    const { host } = this;
    this.#unacknowledged -= cost;
    this.#count--;
    if (error) host.state("QOS_NACK_REMOTE", { error });
    else host.state("QOS_ACK_REMOTE");
    this.#refusal ??= error && { error };
    if (this.#count === 0) {
      host.settled(this.#refusal);
      this.#refusal = undefined;
    }
    if (this.#unacknowledged <= WINDOW / 4) host.writable();
  }

  #subscribe(filter: string): Promise<unknown> {
    const { qos } = this.#options;
    return this.#channel!.subscribe(filter, (message) => this.#receive(message), { qos });
  }

  #receive(message: Message): Promise<void> | undefined {
    const { host } = this;
    if (host.over) return undefined;
    if (!this.#connected) return this.#announced.promise.then(() => this.#receive(message));
    if (message.topic !== this.#lastReceived && "topic" in host.type.metadata) {
      host.received("topic", this.#lastReceived = message.topic);
    }
    host.data(message.payload, WHOLE, true);
    return host.paused ? host.resumed() : undefined;
  }

  #isShadow(): boolean {
    const { aws_iot, mqtt_topic = "" } = this.host.type;
    return aws_iot && SHADOW.test(mqtt_topic);
  }

  #expand(template: string): string {
    const { type, metadata } = this.host;
    const topic = expandTopic(template, metadata);
    // AWS IoT drops the whole connection for such a topic. Its rule engine's prefix is not counted.
    const counted = topic.replace(/^\$aws\/rules\/[^/]+\//, "");
    if (!type.aws_iot || (utf8Length(counted) <= 256 && counted.split("/").length <= 8)) {
      return topic;
    }
    const message =
      `AWS IoT takes topics of up to 256 bytes and 8 levels, and one of "${type.name}" has more.`;
    throw new StreamError("invalid_metadata", message);
  }
}

const binding: Binding = { protocol: "mqtt", connect: (host) => new MqttLink(host) };

/** The binding for `"protocol": "mqtt"`. */
export const mqtt: ProtocolBinding = binding;
