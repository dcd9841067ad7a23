import { checkOptions, copyBytes, EMPTY, is, type Rule } from "@netrole/core/internal";
import * as type from "./packet_type.ts";
import type { Reader } from "./reader.ts";
import { malformed, violation } from "./reason.ts";
import { Writer } from "./writer.ts";

/** Names and values, in order. A name may come more than once. */
export type UserProperties = readonly (readonly [name: string, value: string])[];

/** The MQTT 5 properties that travel with a message. */
export interface MessageProperties {
  /** 1 says that the payload is UTF-8 text. */
  payloadFormat?: 0 | 1;
  /** Milliseconds, rounded up to seconds, after which it is no longer delivered. */
  messageExpiry?: number;
  /** What the payload is, such as a media type. */
  contentType?: string;
  /** The topic for a response. */
  responseTopic?: string;
  /** What a response carries back, to say which request it answers. */
  correlationData?: Uint8Array;
  /** The application's own headers. */
  userProperties?: UserProperties;
}

/** Every property of MQTT 5 §2.2.2.2. Durations are milliseconds, and whole seconds on the wire. */
export interface Properties extends MessageProperties {
  /** The identifiers of the subscriptions that a message matched. */
  subscriptionIdentifiers?: readonly number[];
  /** How long the session outlives its connection. `Infinity` is for ever. */
  sessionExpiry?: number;
  /** The identifier that the broker chose for a client that had none. */
  assignedClientIdentifier?: string;
  /** The keep alive that the broker demands. */
  serverKeepAlive?: number;
  /** The name of a method of enhanced authentication. */
  authenticationMethod?: string;
  /** One step of that method. */
  authenticationData?: Uint8Array;
  /** 0 asks the broker to send no reason strings or user properties in acknowledgements. */
  requestProblemInformation?: 0 | 1;
  /** How long a will waits for its client to come back. */
  willDelay?: number;
  /** 1 asks the broker for `responseInformation`. */
  requestResponseInformation?: 0 | 1;
  /** What response topics should start with. */
  responseInformation?: string;
  /** Another broker to use. */
  serverReference?: string;
  /** A reason in words. */
  reasonString?: string;
  /** How many unacknowledged QoS 1 and 2 messages the sender of this takes. */
  receiveMaximum?: number;
  /** The highest topic alias that the sender of this takes. */
  topicAliasMaximum?: number;
  /** The number that stands for a message's topic on this connection. */
  topicAlias?: number;
  /** The highest QoS that the broker takes, if that is not 2. */
  maximumQoS?: 0 | 1;
  /** 0 if the broker retains no messages. */
  retainAvailable?: 0 | 1;
  /** The largest packet that the sender of this takes, in bytes. */
  maximumPacketSize?: number;
  /** 0 if the broker takes no wildcards. */
  wildcardSubscriptionAvailable?: 0 | 1;
  /** 0 if the broker takes no subscription identifiers. */
  subscriptionIdentifiersAvailable?: 0 | 1;
  /** 0 if the broker takes no shared subscriptions. */
  sharedSubscriptionAvailable?: 0 | 1;
}

/** The properties of a packet that has none. */
export const NO_PROPERTIES: Properties = Object.freeze({});

interface Kind {
  /** Tests a value that the user gave. */
  readonly rule: Rule;
  /** The property may come many times, and its value is a list. */
  readonly repeats?: boolean;
  read(reader: Reader): unknown;
  write(writer: Writer, value: never, name: string): void;
}

const FOR_EVER = 0xffff_ffff;

function nonZero(value: number): number {
  if (value === 0) throw violation("a property that must not be 0 is 0");
  return value;
}

/** The rule for a duration that may be 0. */
export const isInterval: Rule = (value) =>
  typeof value === "number" && value >= 0 ? undefined : "milliseconds, 0 or more";

const flag: Kind = {
  rule: is.oneOf(0, 1),
  read(reader: Reader): number {
    const value = reader.byte();
    if (value > 1) throw violation("a property that must be 0 or 1 is neither");
    return value;
  },
  write: (writer, value: number) => writer.byte(value),
};
const uint16: Kind = {
  rule: is.between(0, 0xffff),
  read: (reader) => reader.uint16(),
  write: (writer, value: number) => writer.uint16(value),
};
const quota: Kind = { ...uint16, rule: is.between(1, 0xffff), read: (r) => nonZero(r.uint16()) };
const size: Kind = {
  rule: is.between(1, 0xffff_ffff),
  read: (reader) => nonZero(reader.uint32()),
  write: (writer, value: number) => writer.uint32(value),
};
const keepAlive: Kind = {
  rule: isInterval,
  read: (reader) => reader.uint16() * 1000,
  write: (writer, value: number) => writer.uint16(Math.min(Math.ceil(value / 1000), 0xffff)),
};
const interval: Kind = {
  rule: isInterval,
  read(reader: Reader): number {
    const seconds = reader.uint32();
    return seconds === FOR_EVER ? Infinity : seconds * 1000;
  },
  write: (writer, value: number) => writer.uint32(Math.min(Math.ceil(value / 1000), FOR_EVER)),
};
const text: Kind = {
  rule: is.string,
  read: (reader) => reader.text(),
  write: (writer, value: string, name) => writer.text(value, name),
};
const binary: Kind = {
  rule: (value) => value instanceof Uint8Array ? undefined : "a Uint8Array",
  read: (reader) => copyBytes(reader.binary()),
  write: (writer, value: Uint8Array, name) => writer.binary(value, name),
};
const identifiers: Kind = {
  rule: is.listOf(is.between(1, 0x0fff_ffff)),
  repeats: true,
  read: (reader) => nonZero(reader.varint()),
  write: (writer, value: number) => writer.varint(value),
};
const pairs: Kind = {
  rule: is.listOf((pair) =>
    is.listOf(is.string)(pair) || (pair as string[]).length !== 2 ? "[name, value]" : undefined
  ),
  repeats: true,
  read: (reader) => [reader.text(), reader.text()],
  write: (writer, [key, value]: [string, string], name) => writer.text(key, name).text(value, name),
};

const MESSAGE = [type.PUBLISH, type.WILL];
const HANDSHAKE = [type.CONNECT, type.CONNACK];
const ACKS = [type.PUBACK, type.PUBREC, type.PUBREL, type.PUBCOMP, type.SUBACK, type.UNSUBACK];
const REPLIES = [...ACKS, type.CONNACK, type.DISCONNECT, type.AUTH];
const REQUESTS = [type.CONNECT, type.SUBSCRIBE, type.UNSUBSCRIBE];

const TABLE: Record<keyof Properties, readonly [id: number, kind: Kind, packets: number[]]> = {
  payloadFormat: [0x01, flag, MESSAGE],
  messageExpiry: [0x02, interval, MESSAGE],
  contentType: [0x03, text, MESSAGE],
  responseTopic: [0x08, text, MESSAGE],
  correlationData: [0x09, binary, MESSAGE],
  subscriptionIdentifiers: [0x0b, identifiers, [type.PUBLISH, type.SUBSCRIBE]],
  sessionExpiry: [0x11, interval, [...HANDSHAKE, type.DISCONNECT]],
  assignedClientIdentifier: [0x12, text, [type.CONNACK]],
  serverKeepAlive: [0x13, keepAlive, [type.CONNACK]],
  authenticationMethod: [0x15, text, [...HANDSHAKE, type.AUTH]],
  authenticationData: [0x16, binary, [...HANDSHAKE, type.AUTH]],
  requestProblemInformation: [0x17, flag, [type.CONNECT]],
  willDelay: [0x18, interval, [type.WILL]],
  requestResponseInformation: [0x19, flag, [type.CONNECT]],
  responseInformation: [0x1a, text, [type.CONNACK]],
  serverReference: [0x1c, text, [type.CONNACK, type.DISCONNECT]],
  reasonString: [0x1f, text, REPLIES],
  receiveMaximum: [0x21, quota, HANDSHAKE],
  topicAliasMaximum: [0x22, uint16, HANDSHAKE],
  topicAlias: [0x23, uint16, [type.PUBLISH]],
  maximumQoS: [0x24, flag, [type.CONNACK]],
  retainAvailable: [0x25, flag, [type.CONNACK]],
  userProperties: [0x26, pairs, [...MESSAGE, ...REPLIES, ...REQUESTS]],
  maximumPacketSize: [0x27, size, HANDSHAKE],
  wildcardSubscriptionAvailable: [0x28, flag, [type.CONNACK]],
  subscriptionIdentifiersAvailable: [0x29, flag, [type.CONNACK]],
  sharedSubscriptionAvailable: [0x2a, flag, [type.CONNACK]],
};

const BY_ID: ({ name: string; kind: Kind; packets: number } | undefined)[] = [];
for (const [name, [id, kind, packets]] of Object.entries(TABLE)) {
  BY_ID[id] = { name, kind, packets: packets.reduce((mask, packet) => mask | 1 << packet, 0) };
}

/** Reads a property length and the properties, which must suit a packet of type `packet`. */
export function readProperties(reader: Reader, packet: number): Properties {
  const length = reader.varint();
  if (length === 0) return NO_PROPERTIES;
  const { end } = reader;
  const start = reader.skip(length);
  reader.end = reader.at;
  reader.at = start;
  const properties: Record<string, unknown> = {};
  while (reader.more) {
    const id = reader.varint();
    const entry = BY_ID[id];
    if (!entry || !(entry.packets & 1 << packet)) {
      throw malformed(`property ${id} does not belong in it`);
    }
    const { name, kind } = entry;
    const value = kind.read(reader);
    const known = properties[name] as unknown[] | undefined;
    if (known === undefined) properties[name] = kind.repeats ? [value] : value;
    else if (kind.repeats) known.push(value);
    else throw violation(`the property ${name} comes twice`);
  }
  reader.end = end;
  return properties;
}

/** The properties' bytes, without their length. */
export function encodeProperties(properties: Properties): Uint8Array {
  let writer: Writer | undefined;
  for (const [name, value] of Object.entries(properties)) {
    if (value === undefined) continue;
    const [id, kind] = TABLE[name as keyof Properties];
    for (const item of kind.repeats ? value as unknown[] : [value]) {
      kind.write((writer ??= new Writer()).byte(id), item as never, name);
    }
  }
  return writer?.bytes() ?? EMPTY;
}

/** The rule for one property's value. */
export function propertyRule(name: keyof Properties): Rule {
  return TABLE[name][1].rule;
}

/** Makes the check for an object that may hold only the properties called `names`. */
export function propertiesCheck(
  ...names: (keyof Properties)[]
): (caller: string, properties: Properties) => void {
  const rules = Object.fromEntries(names.map((name) => [name, propertyRule(name)]));
  return (caller, properties) => checkOptions(`${caller} properties`, properties, rules);
}
