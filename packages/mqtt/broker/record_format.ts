// What a store's records hold. Messages are bytes. The rest are these tuples as JSON, where null is
// "none" or "for ever". Reading a damaged one throws.

import { encodeUtf8, is, type Rule } from "@netrole/core/internal";
import type { QoS } from "../codec/packet_type.ts";
import { propertyRule } from "../codec/properties.ts";
import { Reader } from "../codec/reader.ts";
import { Writer } from "../codec/writer.ts";
import { Parcel } from "./parcel.ts";
import type { Share } from "./router.ts";

/** The version of these records. A broker refuses a store that holds another. */
export const FORMAT = "1";

type Maybe = number | null;
type Identifiers = readonly number[] | null;
type MessageHead = [qos: QoS, retain: boolean, text: boolean, lifetime: number, at: number];
type SessionRecord = [
  id: string,
  expiry: Maybe,
  leftAt: Maybe,
  will: Maybe,
  delay: Maybe,
  owner: string | null,
];
type FilterRecord = [qos: QoS, noLocal: boolean, asPublished: boolean, identifiers: Identifiers];
type DeliveryRecord = [
  session: number,
  message: number,
  flags: number,
  identifiers: Identifiers,
  packetId: number,
  released: boolean,
  share: Share | null,
];

/** A rule for each field of a record. */
type Shape<Fields> = { readonly [Place in keyof Fields]: Rule };

const maybe = (rule: Rule): Rule => is.either(rule, is.oneOf(null));
const number: Rule = (value) => typeof value === "number" ? undefined : "a number";
const QOS = is.between(0, 2), IDENTIFIERS = maybe(propertyRule("subscriptionIdentifiers"));
const MESSAGE_HEAD: Shape<MessageHead> = [QOS, is.boolean, is.boolean, number, number];
const SESSION_RECORD: Shape<SessionRecord> = [
  is.string,
  maybe(number),
  maybe(number),
  maybe(is.count),
  maybe(number),
  maybe(is.string),
];
const FILTER_RECORD: Shape<FilterRecord> = [QOS, is.boolean, is.boolean, IDENTIFIERS];
const DELIVERY_RECORD: Shape<DeliveryRecord> = [
  is.count,
  is.count,
  is.between(0, 15),
  IDENTIFIERS,
  is.between(0, 0xffff),
  is.boolean,
  maybe((share) => is.listOf(is.string)(share) ?? is.oneOf(2)((share as string[]).length)),
];

function parse<Fields extends unknown[]>(json: string, shape: readonly Rule[]): Fields {
  const fields: Fields = JSON.parse(json);
  shape.forEach((rule, place) => {
    const expected = rule(fields[place]);
    if (expected) throw new TypeError(`Field ${place} of a record must be ${expected}.`);
  });
  return fields;
}

export const parseSession = (json: string): SessionRecord => parse(json, SESSION_RECORD);
export const parseSubscription = (json: string): FilterRecord => parse(json, FILTER_RECORD);
export const parseDelivery = (json: string): DeliveryRecord => parse(json, DELIVERY_RECORD);

export function encodeParcel(parcel: Parcel): Uint8Array {
  const { qos, retain, isText, lifetime, publishedAt, properties } = parcel;
  const head: MessageHead = [qos, retain, isText, lifetime, publishedAt];
  return new Writer().text(JSON.stringify(head), "head").text(parcel.topic, "topic")
    .varint(properties.length).raw(properties).raw(parcel.payload).bytes();
}

export function decodeParcel(bytes: Uint8Array): Parcel {
  const reader = new Reader(bytes);
  const [qos, retain, isText, lifetime, publishedAt] = parse<MessageHead>(
    reader.text(),
    MESSAGE_HEAD,
  );
  const topic = reader.text();
  const properties = reader.view(reader.varint());
  const parcel = new Parcel(topic, encodeUtf8(topic).length, reader.rest(), qos, retain);
  return Object.assign(parcel.inherit(properties), { isText, lifetime, publishedAt }).own();
}
