import { type Binary, UsageError } from "@netrole/core";
import { is, type Rules, type Slab, viewBytes } from "@netrole/core/internal";
import { DUP, type QoS, RETAIN } from "./codec/packet_type.ts";
import { type MessageProperties, type Properties, propertiesCheck } from "./codec/properties.ts";
import { Topic } from "./topic.ts";

const decoder = new TextDecoder();

/** What a message may carry. A string is sent as UTF-8. */
export type Payload = string | Binary;

/** A message that has arrived. It is yours to keep. */
export interface Message {
  /** The topic that it was published to. */
  readonly topic: string;
  /** Its bytes. Their `buffer` may hold other messages of the same client. */
  readonly payload: Uint8Array;
  /** The QoS at which it arrived. */
  readonly qos: QoS;
  /** Whether it is a retained message. */
  readonly retain: boolean;
  /** Whether its sender may have sent it before. */
  readonly duplicate: boolean;
  /** Its MQTT 5 properties. */
  readonly properties: Readonly<Properties>;
  /** The payload as UTF-8 text. */
  text(): string;
}

/** How a message is published. */
export interface PublishOptions {
  /** At most once (0), at least once (1) or exactly once (2). @default 0 */
  qos?: QoS;
  /** The broker keeps it for later subscribers. An empty payload clears that. @default false */
  retain?: boolean;
  /** Its MQTT 5 properties. */
  properties?: MessageProperties;
}

export const PUBLISH_RULES: Rules<PublishOptions> = {
  qos: is.oneOf(0, 1, 2),
  retain: is.boolean,
  properties: is.object,
};

/** What a queued message is taken to cost beside its bytes, so that empty ones count too. */
export const MESSAGE_OVERHEAD = 256;

export class ReceivedMessage implements Message {
  readonly topic: string;
  readonly payload: Uint8Array;
  readonly qos: QoS;
  readonly retain: boolean;
  readonly duplicate: boolean;
  readonly properties: Properties;

  /** `header` is the first byte of its PUBLISH. */
  constructor(header: number, topic: string, payload: Uint8Array, properties: Properties) {
    this.topic = topic;
    this.payload = payload;
    this.qos = (header >> 1 & 3) as QoS;
    this.retain = (header & RETAIN) !== 0;
    this.duplicate = (header & DUP) !== 0;
    this.properties = properties;
  }

  text(): string {
    return decoder.decode(this.payload);
  }
}

/** The bytes of a payload. Binary data is not copied. */
export function payloadBytes(payload: Payload, slab: Slab): Uint8Array {
  const bytes = typeof payload === "string" ? slab.encode(payload) : viewBytes(payload);
  if (bytes) return bytes;
  const message = "A payload must be a string or binary data. Use JSON.stringify for objects.";
  throw new UsageError("invalid_argument", message);
}

const checkProperties = propertiesCheck(
  "payloadFormat",
  "messageExpiry",
  "contentType",
  "responseTopic",
  "correlationData",
  "userProperties",
);

/** Refuses properties that a message may not have. */
export function checkMessageProperties(caller: string, properties: MessageProperties): void {
  checkProperties(caller, properties);
  if (properties.responseTopic !== undefined) Topic.given(properties.responseTopic);
}
