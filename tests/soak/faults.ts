/** Faults, done to the socket beneath a conversation, so that one set serves every protocol. */

import { sleep } from "@netrole/core/internal";
import { addressOf, TIMEOUT } from "./plan.ts";

const ACTIONS = {
  "reset": (wsi) => wsi.abort(),
  "half-close": (wsi) => wsi.end(),
  "stall": (wsi) => stopReading(wsi, TIMEOUT / 8),
  // It reads again only after the peer should have given up, to hear that it has.
  "deaf": (wsi) => stopReading(wsi, TIMEOUT * 1.25),
};

async function stopReading(wsi, duration) {
  wsi.pause();
  // The role above knows nothing of this pause, and would end it with one of its own.
  wsi.resume = () => {};
  await sleep(wsi.context, duration);
  delete wsi.resume;
  wsi.resume();
}

/** Does the faults that plans give to one side. */
export class Faults {
  /** How often each was done. */
  done = {};
  #side;
  #connections = new Set();

  constructor(side) {
    this.#side = side;
  }

  /** How many connections and streams the watched sites have. */
  get connections() {
    return this.#connections.size;
  }

  watch(site) {
    const { add, remove } = site;
    site.add = (wsi) => (this.#connections.add(wsi), add.call(site, wsi));
    site.remove = (wsi, why) => (this.#connections.delete(wsi), remove.call(site, wsi, why));
  }

  /** Call it after each message that is received. */
  strike({ plan, received }) {
    if (plan.by !== this.#side || plan.at !== received) return;
    const end = this.#side === "client" ? "remoteAddress" : "localAddress";
    const wsi = this.#connections.values().find((wsi) =>
      !wsi.parent && wsi.state === "established" && wsi[end]?.hostname === addressOf(plan)
    );
    if (!wsi) return;
    this.count(plan.fault);
    ACTIONS[plan.fault](wsi);
  }

  count(fault) {
    this.done[fault] = (this.done[fault] ?? 0) + 1;
  }
}
