import { copyBytes, FilterTree, SteadyMap } from "@netrole/core/internal";
import type { Backplane, Link, Member } from "./backplane.ts";

/** What one member wants of one vhost. */
interface Interests {
  readonly topics: SteadyMap<string, true>;
  readonly filters: FilterTree<true>;
}

type Members = Map<Member, Map<string, Interests>>;

/**
 * A backplane for contexts of one thread. A publish reaches them all before it returns, so nothing
 * is queued or lost.
 */
export function inProcess(): Backplane {
  const members: Members = new Map();
  const waiting: (() => void)[] = [];

  function carry(from: Member, ...message: Parameters<Link["publish"]>): void {
    const [vhost, topic] = message;
    for (const [member, vhosts] of members) {
      if (member === from || (from.group !== undefined && member.group === from.group)) continue;
      const wanted = vhosts.get(vhost);
      if (wanted?.topics.has(topic) || wanted?.filters.match(topic).length) {
        member.deliver(...message);
      }
    }
  }

  return {
    attach(member) {
      const vhosts = new Map<string, Interests>();
      members.set(member, vhosts);
      return {
        subscribe(vhost, name, isFilter) {
          const wanted = vhosts.get(vhost) ??
            { topics: new SteadyMap(), filters: new FilterTree() };
          vhosts.set(vhost, wanted);
          (isFilter ? wanted.filters : wanted.topics).set(name, true);
        },
        unsubscribe(vhost, name, isFilter) {
          const { topics, filters } = vhosts.get(vhost)!;
          (isFilter ? filters : topics).delete(name);
          if (topics.size === 0 && filters.empty) vhosts.delete(vhost);
        },
        publish(vhost, topic, data, flags) {
          // One made from inside a delivery waits its turn, or it would overtake its cause.
          const nested = waiting.length > 0;
          const kept = nested && typeof data !== "string" ? copyBytes(data) : data;
          waiting.push(() => carry(member, vhost, topic, kept, flags));
          if (nested) return;
          try {
            for (const next of waiting) next();
          } finally {
            waiting.length = 0;
          }
        },
        flush: () => Promise.resolve(),
        close: () => Promise.resolve(void members.delete(member)),
      };
    },
  };
}
