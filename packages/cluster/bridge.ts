import type { Counter } from "@netrole/core";
import {
  type DirectoryWatcher,
  type Relay,
  Tally,
  Topics,
  type Uplink,
} from "@netrole/core/internal";
import type { Link } from "./backplane.ts";

/** The vhosts of one name in a context, nearly always one, and what they want between them. */
interface World {
  readonly relays: Map<Uplink, Relay>;
  readonly topics: Tally;
  readonly filters: Tally;
}

/** Joins each vhost of a context to one link. */
export class Bridge implements DirectoryWatcher {
  readonly #worlds = new Map<string, World>();
  readonly #link: Link;
  readonly #sent: Counter;

  constructor(link: Link, sent: Counter) {
    this.#link = link;
    this.#sent = sent;
  }

  added(vhost: string, topics: Topics): void {
    const world: World = this.#worlds.get(vhost) ??
      { relays: new Map(), topics: new Tally(), filters: new Tally() };
    this.#worlds.set(vhost, world);
    const link = this.#link;
    const relay: Relay = {
      interest(name, isFilter, change) {
        // A filter with no wildcard is a topic, which is cheaper for every backplane to match.
        isFilter &&= name.includes("+") || name.includes("#");
        if (!(isFilter ? world.filters : world.topics).count(name, change)) return;
        if (change === 1) link.subscribe(vhost, name, isFilter);
        else link.unsubscribe(vhost, name, isFilter);
      },
      forward: (topic, data, flags) => {
        this.#sent.value++;
        link.publish(vhost, topic, data, flags);
      },
    };
    const uplink = Topics.uplinkOf(topics);
    world.relays.set(uplink, relay);
    uplink.attach(relay);
  }

  removed(vhost: string, topics: Topics): void {
    const { relays } = this.#worlds.get(vhost)!;
    const uplink = Topics.uplinkOf(topics);
    uplink.detach(relays.get(uplink)!);
    relays.delete(uplink);
    if (relays.size === 0) this.#worlds.delete(vhost);
  }

  deliver(vhost: string, topic: string, data: string | Uint8Array, flags: number): void {
    const world = this.#worlds.get(vhost);
    if (world) { for (const uplink of world.relays.keys()) uplink.receive(topic, data, flags); }
  }
}
