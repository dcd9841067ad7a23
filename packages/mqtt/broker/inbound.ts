/** Messages that a client sends to the broker. */

import { copyBytes, SteadyMap } from "@netrole/core/internal";
import { PUBACK, PUBCOMP, PUBLISH, PUBREC, type QoS, RETAIN } from "../codec/packet_type.ts";
import { NO_PROPERTIES, type Properties, readProperties } from "../codec/properties.ts";
import { decodeUtf8, type Reader } from "../codec/reader.ts";
import { FAILURE, Reason, violation } from "../codec/reason.ts";
import { ReceivedMessage } from "../message.ts";
import { Topic } from "../topic.ts";
import { isSystem } from "./hub.ts";
import type { Link } from "./link.ts";
import { Parcel } from "./parcel.ts";
import type { Audience } from "./router.ts";
import type { Session } from "./session.ts";

/** The reason code for whether any client may publish to a topic. */
export function topicVerdict(link: Link, topic: Topic): number {
  if (topic.depth > link.hub.settings.maxTopicDepth) return Reason.topicNameInvalid;
  return isSystem(topic.name) ? Reason.notAuthorized : Reason.success;
}

/** The reason code for whether a message is what its properties say. */
export function checkContent(properties: Properties, payload: Uint8Array): number {
  if (properties.subscriptionIdentifiers) throw violation("a client sent subscription identifiers");
  if (properties.responseTopic !== undefined && !Topic.parse(properties.responseTopic)) {
    throw violation("a response topic is no topic name");
  }
  const lies = properties.payloadFormat === 1 && decodeUtf8(payload) === undefined;
  return lies ? Reason.payloadFormatInvalid : Reason.success;
}

export function receivePublish(link: Link, session: Session, header: number, body: Reader): void {
  const { hub } = link;
  const qos = (header >> 1 & 3) as QoS;
  const named = hub.topics.read(body);
  const id = qos === 0 ? 0 : body.packetId();
  const properties = link.version === 5 ? readProperties(body, PUBLISH) : NO_PROPERTIES;
  const topic = link.aliases.resolve(named, properties.topicAlias);
  const parcel = new Parcel(topic.name, topic.size, body.rest(), qos, (header & RETAIN) !== 0);
  if (qos === 2 && session.unreleased) {
    if (session.unreleased.has(id)) return link.ack(PUBREC, id, Reason.success);
    if (link.version === 5 && session.unreleased.size >= hub.settings.maxInflight) {
      throw violation("it has too many messages in flight", Reason.receiveMaximumExceeded);
    }
  }
  let verdict = topicVerdict(link, topic);
  if (properties !== NO_PROPERTIES) {
    verdict = checkContent(properties, parcel.payload) || verdict;
    parcel.describe(properties);
  }
  if (verdict !== Reason.success || !hub.settings.authorizePublish) {
    conclude(link, session, topic, parcel, id, verdict);
  } else authorize(link, topic, parcel, id, header, properties);
}

// Apart from `receivePublish`, where its closure would cost every message an allocation.
function authorize(
  link: Link,
  topic: Topic<Audience>,
  parcel: Parcel,
  id: number,
  header: number,
  properties: Properties,
): void {
  const { settings, sender } = link.hub;
  const message = new ReceivedMessage(header, topic.name, copyBytes(parcel.payload), properties);
  parcel.pool(sender.slab);
  link.decide(settings.authorizePublish!(link.client!, message), (verdict) => {
    conclude(link, link.session!, topic, parcel, id, verdict);
  });
}

function conclude(
  link: Link,
  session: Session,
  topic: Topic<Audience>,
  parcel: Parcel,
  id: number,
  verdict: number,
): void {
  const { hub } = link;
  hub.figures.received++;
  const reasonCode = verdict || hub.publish(topic, parcel, session);
  if (reasonCode >= FAILURE) hub.drops.count(session.id, "refused");
  else if (parcel.qos === 2) {
    (session.unreleased ??= new SteadyMap()).set(id, true);
    session.records?.setUnreleased(session, id, true);
  }
  if (parcel.qos > 0) link.ack(parcel.qos === 1 ? PUBACK : PUBREC, id, reasonCode);
}

export function receivePubrel(link: Link, session: Session, id: number): void {
  const known = session.unreleased?.delete(id);
  if (known) session.records?.setUnreleased(session, id, false);
  link.ack(PUBCOMP, id, known ? Reason.success : Reason.packetIdentifierNotFound);
}
