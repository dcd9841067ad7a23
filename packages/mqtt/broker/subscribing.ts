/** SUBSCRIBE and UNSUBSCRIBE, on the broker. */

import { isThenable } from "@netrole/core/internal";
import {
  encodeListing,
  type FilterRequest,
  readFilterRequest,
  readListing,
} from "../codec/control.ts";
import { SUBACK, SUBSCRIBE, UNSUBACK, UNSUBSCRIBE } from "../codec/packet_type.ts";
import { NO_PROPERTIES } from "../codec/properties.ts";
import type { Reader } from "../codec/reader.ts";
import { FAILURE, Reason, violation } from "../codec/reason.ts";
import { parseFilter } from "../topic.ts";
import { isSystem } from "./hub.ts";
import type { Link } from "./link.ts";
import type { Verdict } from "./options.ts";
import type { Subscription } from "./router.ts";
import type { Session } from "./session.ts";

export function receiveSubscribe(link: Link, session: Session, body: Reader): void {
  const { id, items, properties } = readListing(body, link.version, SUBSCRIBE, readFilterRequest);
  const identifiers = properties.subscriptionIdentifiers;
  if (identifiers && identifiers.length > 1) throw violation("a SUBSCRIBE has two identifiers");
  const verdicts: number[] = [];
  // Filters are judged one by one, and then granted together, so no message overtakes the SUBACK.
  const proceed = (): void => {
    while (verdicts.length < items.length) {
      const verdict = judge(link, items[verdicts.length]);
      const later = isThenable(verdict);
      link.decide(verdict, (reasonCode) => {
        verdicts.push(reasonCode);
        if (later) proceed();
      });
      if (later || !link.session) return;
    }
    const codes = items.map((item, i) => verdicts[i] || grant(link, session, item, identifiers));
    const old = (code: number): number => Math.min(code, FAILURE);
    answer(link, SUBACK, id, link.version === 5 ? codes : codes.map(old));
    session.pump();
  };
  proceed();
}

export function receiveUnsubscribe(link: Link, session: Session, body: Reader): void {
  const { id, items } = readListing(body, link.version, UNSUBSCRIBE, (reader) => reader.text());
  const codes = items.map((filter) =>
    session.unsubscribe(filter) ? Reason.success : Reason.noSubscriptionExisted
  );
  answer(link, UNSUBACK, id, link.version === 5 ? codes : []);
  session.pump();
}

function judge(link: Link, { filter, qos, noLocal }: FilterRequest): Verdict {
  const { maxTopicDepth, authorizeSubscribe } = link.hub.settings;
  const { group, pattern, fault } = parseFilter(filter);
  if (fault || pattern.split("/").length > maxTopicDepth) return Reason.topicFilterInvalid;
  if (group !== undefined && noLocal) throw violation("a shared subscription is No Local");
  if (!authorizeSubscribe) return true;
  return authorizeSubscribe(link.client!, { filter: pattern, group, qos });
}

function grant(
  { hub }: Link,
  session: Session,
  { filter, qos, noLocal, retainAsPublished, retainHandling }: FilterRequest,
  identifiers: readonly number[] | undefined,
): number {
  const isNew = !session.subscriptions.has(filter);
  if (isNew && session.subscriptions.size >= hub.settings.maxSubscriptions) {
    return Reason.quotaExceeded;
  }
  const { group, pattern } = parseFilter(filter);
  const terms = { qos, noLocal, retainAsPublished, identifiers };
  const subscription: Subscription = { session, filter, pattern, group, ...terms };
  session.subscribe(subscription);
  session.records?.putSubscription(subscription);
  if (group === undefined && (retainHandling === 0 || (retainHandling === 1 && isNew))) {
    const retained = isSystem(pattern) ? hub.system : hub.retained;
    if (retained.count > 0) session.replay(subscription, retained.match(pattern));
  }
  return qos;
}

function answer(link: Link, type: number, id: number, items: number[]): void {
  const listing = { id, items, properties: NO_PROPERTIES };
  link.answer(encodeListing(link.version, type, listing, (writer, code) => writer.byte(code)));
}
