import type { Subscriber, Subscribers } from "./publication.ts";
import { SteadyMap } from "./steady_map.ts";
import { FilterTree } from "./topic_filter.ts";
import type { Uplink } from "./uplink.ts";

/**
 * One subscriber's interest in one name. It stands in for a table of one on either side, which is
 * what most subscribers and most topics need.
 */
class Subscription implements Subscribers {
  readonly subscriber: Subscriber;
  readonly name: string;

  constructor(subscriber: Subscriber, name: string) {
    this.subscriber = subscriber;
    this.name = name;
  }

  get size(): number {
    return 1;
  }

  values(): Subscriber[] {
    return [this.subscriber];
  }
}

/** The subscribers of one name. Its keys never return, so a plain `Map` stays steady. */
export type Audience = Subscription | Map<Subscription, Subscriber>;

/** Subscriptions of one kind, indexed both ways. */
export class Subscriptions {
  readonly #audiences: Pick<FilterTree<Audience>, "get" | "set" | "delete">;
  readonly #held = new SteadyMap<Subscriber, Subscription | SteadyMap<string, Subscription>>();
  readonly #isFilter: boolean;
  readonly #uplink: Uplink;

  constructor(audiences: SteadyMap<string, Audience> | FilterTree<Audience>, uplink: Uplink) {
    this.#audiences = audiences;
    this.#isFilter = audiences instanceof FilterTree;
    this.#uplink = uplink;
  }

  *[Symbol.iterator](): Generator<[Subscriber, string, boolean]> {
    for (const subscriber of this.#held.keys()) {
      for (const name of this.namesOf(subscriber)) yield [subscriber, name, this.#isFilter];
    }
  }

  countOf(subscriber: Subscriber): number {
    return this.#held.get(subscriber)?.size ?? 0;
  }

  namesOf(subscriber: Subscriber): string[] {
    const held = this.#held.get(subscriber);
    return held instanceof Subscription ? [held.name] : [...held?.keys() ?? []];
  }

  find(subscriber: Subscriber, name: string): Subscription | undefined {
    const held = this.#held.get(subscriber);
    if (held instanceof Subscription) return held.name === name ? held : undefined;
    return held?.get(name);
  }

  add(subscriber: Subscriber, name: string): void {
    const added = new Subscription(subscriber, name);
    let held = this.#held.get(subscriber), audience = this.#audiences.get(name);
    if (held instanceof Subscription) {
      held = new SteadyMap<string, Subscription>().set(held.name, held);
    }
    if (audience instanceof Subscription) audience = new Map([[audience, audience.subscriber]]);
    this.#held.set(subscriber, held?.set(name, added) ?? added);
    this.#audiences.set(name, audience?.set(added, subscriber) ?? added);
    this.#announce(subscriber, name, 1);
  }

  remove(subscriber: Subscriber, name: string): boolean {
    const removed = this.find(subscriber, name);
    if (!removed) return false;
    const held = this.#held.get(subscriber)!, audience = this.#audiences.get(name)!;
    if (held instanceof SteadyMap) held.delete(name);
    if (held === removed || held.size === 0) this.#held.delete(subscriber);
    if (audience instanceof Map) audience.delete(removed);
    if (audience === removed || audience.size === 0) this.#audiences.delete(name);
    this.#announce(subscriber, name, -1);
    return true;
  }

  removeAll(subscriber: Subscriber): void {
    for (const name of this.namesOf(subscriber)) this.remove(subscriber, name);
  }

  #announce(subscriber: Subscriber, name: string, change: 1 | -1): void {
    const uplink = this.#uplink;
    if (uplink.relays.length === 0 || uplink.gateways.includes(subscriber)) return;
    uplink.announce(name, this.#isFilter, change);
  }
}
