import { SteadyMap } from "@netrole/core/internal";
import type { QoS } from "../codec/packet_type.ts";
import { Matcher, type Topic } from "../topic.ts";
import type { Parcel } from "./parcel.ts";
import type { Session } from "./session.ts";

/** On what terms a session gets a message. */
export interface Grant {
  readonly qos: QoS;
  readonly retainAsPublished: boolean;
  readonly identifiers: readonly number[] | undefined;
  /** The shared subscription that it comes through, if any. */
  readonly group?: string;
  readonly pattern?: string;
}

/** One filter of one session. */
export interface Subscription extends Grant {
  readonly session: Session;
  /** The filter as the client gave it. */
  readonly filter: string;
  readonly pattern: string;
  readonly group: string | undefined;
  readonly noLocal: boolean;
}

/** Names a shared subscription. */
export type Share = readonly [group: string, pattern: string];

/** The members of a shared subscription, who take turns. */
interface Group {
  readonly members: Subscription[];
  turn: number;
}

/** All who subscribe to one pattern. */
export interface Audience {
  readonly members: Set<Subscription>;
  groups: SteadyMap<string, Group> | undefined;
}

/** Finds the sessions that a message is for. */
export class Router {
  /** How many subscriptions there are. */
  count = 0;
  readonly #audiences = new Matcher<Audience>();
  /** The patterns that other nodes are asked for: all but those that start with `$`. */
  readonly crossing = new SteadyMap<string, true>();
  readonly #announce: (pattern: string, change: 1 | -1) => void;

  /** `announce` hears of each change to `crossing`. */
  constructor(announce: (pattern: string, change: 1 | -1) => void) {
    this.#announce = announce;
  }

  add(subscription: Subscription): void {
    const { pattern, group } = subscription;
    let audience = this.#audiences.get(pattern);
    if (!audience) {
      this.#audiences.set(pattern, audience = { members: new Set(), groups: undefined });
      if (!pattern.startsWith("$")) {
        this.crossing.set(pattern, true);
        this.#announce(pattern, 1);
      }
    }
    this.count++;
    if (group === undefined) return void audience.members.add(subscription);
    const groups = audience.groups ??= new SteadyMap<string, Group>();
    if (!groups.has(group)) groups.set(group, { members: [], turn: 0 });
    groups.get(group)!.members.push(subscription);
  }

  remove(subscription: Subscription): void {
    const { pattern, group } = subscription;
    const audience = this.#audiences.get(pattern)!;
    this.count--;
    if (group === undefined) audience.members.delete(subscription);
    else {
      const { members } = audience.groups!.get(group)!;
      members.splice(members.indexOf(subscription), 1);
      if (members.length === 0) audience.groups!.delete(group);
    }
    if (audience.members.size > 0 || audience.groups?.size) return;
    this.#audiences.delete(pattern);
    if (this.crossing.delete(pattern)) this.#announce(pattern, -1);
  }

  /** Offers a message to each session that it is for. Returns whether any filter matched. */
  route(topic: Topic<Audience>, parcel: Parcel, sender: Session | undefined): boolean {
    const audiences = this.#audiences.match(topic);
    if (audiences.length === 1) {
      const { members } = audiences[0];
      const crowd = members.size > 2;
      for (const subscription of members) {
        if (subscription.noLocal && subscription.session === sender) continue;
        subscription.session.offer(parcel, subscription, crowd);
      }
    } else if (audiences.length > 1) {
      const grants = mergeGrants(audiences, sender);
      for (const [session, grant] of grants) session.offer(parcel, grant, grants.size > 2);
    }
    for (let i = 0; i < audiences.length; i++) {
      const { groups } = audiences[i];
      if (!groups) continue;
      for (const group of groups.values()) {
        const subscription = nextMember(group);
        subscription.session.offer(parcel, subscription, false);
      }
    }
    return audiences.length > 0;
  }

  /** Offers a message to a member of a shared subscription. Returns whether it has one. */
  reassign(parcel: Parcel, [group, pattern]: Share): boolean {
    const members = this.#audiences.get(pattern)?.groups?.get(group);
    if (!members) return false;
    const subscription = nextMember(members);
    subscription.session.offer(parcel, subscription, false);
    return true;
  }
}

/** MQTT 5 §3.3.4: a session whose filters overlap gets one copy, at the highest QoS of them. */
function mergeGrants(audiences: readonly Audience[], sender?: Session): Map<Session, Grant> {
  const grants = new Map<Session, Grant>();
  for (const { members } of audiences) {
    for (const next of members) {
      if (next.noLocal && next.session === sender) continue;
      const known = grants.get(next.session);
      grants.set(next.session, known ? merge(known, next) : next);
    }
  }
  return grants;
}

function merge(a: Grant, b: Grant): Grant {
  return {
    qos: Math.max(a.qos, b.qos) as QoS,
    retainAsPublished: a.retainAsPublished || b.retainAsPublished,
    identifiers: a.identifiers?.concat(b.identifiers ?? []) ?? b.identifiers,
  };
}

/** The next member that can take a message now, or else the next that is connected, or the next. */
function nextMember(group: Group): Subscription {
  const { members } = group;
  let chosen = -1;
  for (let step = 1; step <= members.length; step++) {
    const index = (group.turn + step) % members.length;
    const { session } = members[index];
    if (session.idle) return members[group.turn = index];
    if (chosen < 0 && session.link) chosen = index;
  }
  return members[group.turn = chosen < 0 ? (group.turn + 1) % members.length : chosen];
}
