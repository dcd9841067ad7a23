/** Every packet but PUBLISH, both ways. */

import { copyBytes } from "@netrole/core/internal";
import * as type from "./packet_type.ts";
import type { QoS, Version } from "./packet_type.ts";
import { encodeProperties, NO_PROPERTIES, type Properties, readProperties } from "./properties.ts";
import type { Reader } from "./reader.ts";
import { malformed, MqttError, Reason, RETURN_CODES, violation } from "./reason.ts";
import { Writer } from "./writer.ts";

export const PING_REQUEST: Uint8Array = Uint8Array.of(type.PINGREQ << 4, 0);
export const PING_RESPONSE: Uint8Array = Uint8Array.of(type.PINGRESP << 4, 0);

export interface WillFields {
  readonly topic: string;
  readonly payload: Uint8Array;
  readonly qos: QoS;
  readonly retain: boolean;
  readonly properties: Properties;
}

export interface Connect {
  readonly clientId: string;
  readonly clean: boolean;
  /** Milliseconds. */
  readonly keepAlive: number;
  readonly properties: Properties;
  readonly will: WillFields | undefined;
  readonly username: string | undefined;
  readonly password: Uint8Array | undefined;
}

/** What the peer said in an acknowledgement. */
export interface Outcome {
  /** 0 is success, and 0x10 says that nobody subscribes. In MQTT 3.1.1 it is always 0. */
  readonly reasonCode: number;
  /** The MQTT 5 properties that came with it. */
  readonly properties: Readonly<Properties>;
}

/** What the broker said when it took a connection. */
export interface Connack extends Outcome {
  /** Whether it still had the client's session. */
  readonly sessionPresent: boolean;
}

/** One entry of a SUBSCRIBE. An UNSUBSCRIBE has only the filter. */
export interface FilterRequest {
  readonly filter: string;
  readonly qos: QoS;
  readonly noLocal: boolean;
  readonly retainAsPublished: boolean;
  readonly retainHandling: 0 | 1 | 2;
}

/** A SUBSCRIBE, an UNSUBSCRIBE, or the answer to either. */
export interface Listing<Item> {
  readonly id: number;
  readonly properties: Properties;
  readonly items: readonly Item[];
}

export const SUCCESS: Outcome = Object.freeze({ reasonCode: 0, properties: NO_PROPERTIES });

function read(reader: Reader, version: Version, packet: number): Properties {
  return version === 5 ? readProperties(reader, packet) : NO_PROPERTIES;
}

function write(writer: Writer, version: Version, properties: Properties): Writer {
  if (version === 4) return writer;
  const bytes = encodeProperties(properties);
  return writer.varint(bytes.length).raw(bytes);
}

/** Reads the start of a CONNECT, which says how the rest is to be read and answered. */
export function readVersion(reader: Reader): Version {
  const name = reader.text();
  if (name !== "MQTT" && name !== "MQIsdp") throw malformed("it does not name MQTT");
  const level = reader.byte();
  if (name === "MQTT" && (level === 4 || level === 5)) return level;
  const message = `The client speaks protocol level ${level}, not MQTT 3.1.1 or 5.`;
  throw new MqttError(Reason.unsupportedProtocolVersion, message);
}

/** Reads the rest of a CONNECT. The will's payload is a view. */
export function readConnect(reader: Reader, version: Version): Connect {
  const flags = reader.byte();
  const qos = flags >> 3 & 3;
  if (flags & 1 || qos === 3 || (!(flags & 4) && flags & 0x38)) {
    throw malformed("its connect flags contradict each other");
  }
  if (version === 4 && (flags & 0xc0) === 0x40) throw malformed("it has a password but no user");
  const keepAlive = reader.uint16() * 1000;
  const properties = read(reader, version, type.CONNECT);
  const clientId = reader.text();
  const will: WillFields | undefined = flags & 4
    ? {
      properties: read(reader, version, type.WILL),
      topic: reader.text(),
      payload: reader.binary(),
      qos: qos as QoS,
      retain: (flags & 0x20) !== 0,
    }
    : undefined;
  const username = flags & 0x80 ? reader.text() : undefined;
  const password = flags & 0x40 ? copyBytes(reader.binary()) : undefined;
  reader.finish();
  return { clientId, clean: (flags & 2) !== 0, keepAlive, properties, will, username, password };
}

export function encodeConnect(version: Version, connect: Connect): Uint8Array {
  const { will, username, password } = connect;
  const flags = (connect.clean ? 2 : 0) |
    (will ? 4 | will.qos << 3 | (will.retain ? 0x20 : 0) : 0) |
    (password ? 0x40 : 0) | (username === undefined ? 0 : 0x80);
  const writer = new Writer().text("MQTT", "protocol").byte(version).byte(flags);
  writer.uint16(Math.ceil(connect.keepAlive / 1000));
  write(writer, version, connect.properties).text(connect.clientId, "clientId");
  if (will) {
    write(writer, version, will.properties).text(will.topic, "will.topic");
    writer.binary(will.payload, "will.payload");
  }
  if (username !== undefined) writer.text(username, "username");
  if (password) writer.binary(password, "password");
  return writer.packet(type.CONNECT << 4);
}

export function readConnack(reader: Reader, version: Version): Connack {
  const flags = reader.byte();
  if (flags > 1) throw malformed("a reserved flag is set");
  const code = reader.byte();
  // A broker of 3.1.1 turns a client of 5 away in the only form that it knows.
  const old = version === 4 || (code > 0 && code < RETURN_CODES.length);
  const properties = reader.more ? read(reader, version, type.CONNACK) : NO_PROPERTIES;
  reader.finish();
  const reasonCode = old ? RETURN_CODES[code] ?? Reason.unspecifiedError : code;
  return { sessionPresent: flags === 1, reasonCode, properties };
}

export function encodeConnack(version: Version, connack: Connack): Uint8Array {
  const { reasonCode } = connack;
  const nearest = reasonCode === Reason.banned ? Reason.notAuthorized : Reason.serverUnavailable;
  const old = RETURN_CODES.indexOf(RETURN_CODES.includes(reasonCode) ? reasonCode : nearest);
  const writer = new Writer().byte(+connack.sessionPresent).byte(version === 5 ? reasonCode : old);
  return write(writer, version, connack.properties).packet(type.CONNACK << 4);
}

/** Reads a reason code and properties, of which both or the second may be left out. */
export function readOutcome(reader: Reader, version: Version, packet: number): Outcome {
  if (!reader.more) return SUCCESS;
  if (version === 4) reader.finish();
  const reasonCode = reader.byte();
  const properties = reader.more ? readProperties(reader, packet) : NO_PROPERTIES;
  reader.finish();
  return { reasonCode, properties };
}

/** A DISCONNECT or an AUTH. */
export function encodeOutcome(version: Version, packet: number, outcome: Outcome): Uint8Array {
  const writer = new Writer();
  if (version === 5) write(writer.byte(outcome.reasonCode), version, outcome.properties);
  return writer.packet(packet << 4);
}

/** Reads a packet of type `packet` that lists what `readItem` reads. */
export function readListing<Item>(
  reader: Reader,
  version: Version,
  packet: number,
  readItem: (reader: Reader, version: Version) => Item,
): Listing<Item> {
  const id = reader.packetId();
  const properties = read(reader, version, packet);
  const items: Item[] = [];
  while (reader.more) {
    if (items.push(readItem(reader, version)) > 0xffff) {
      throw violation("one packet lists more than 65535 filters", Reason.quotaExceeded);
    }
  }
  if (items.length === 0 && !(version === 4 && packet === type.UNSUBACK)) {
    throw violation("a packet lists no filters");
  }
  return { id, properties, items };
}

export function encodeListing<Item>(
  version: Version,
  packet: number,
  { id, properties, items }: Listing<Item>,
  writeItem: (writer: Writer, item: Item) => void,
): Uint8Array {
  const writer = write(new Writer().uint16(id), version, properties);
  for (const item of items) writeItem(writer, item);
  return writer.packet(type.headerOf(packet));
}

export function readFilterRequest(reader: Reader, version: Version): FilterRequest {
  const filter = reader.text();
  const options = reader.byte();
  if (options & (version === 5 ? 0xc0 : 0xfc) || (options & 3) === 3 || options >> 4 === 3) {
    throw malformed("a subscription's options are not valid");
  }
  return {
    filter,
    qos: (options & 3) as QoS,
    noLocal: (options & 4) !== 0,
    retainAsPublished: (options & 8) !== 0,
    retainHandling: options >> 4 as 0 | 1 | 2,
  };
}

export function writeFilterRequest(writer: Writer, request: FilterRequest): void {
  const { qos, noLocal, retainAsPublished, retainHandling } = request;
  writer.text(request.filter, "filter");
  writer.byte(qos | +noLocal << 2 | +retainAsPublished << 3 | retainHandling << 4);
}
