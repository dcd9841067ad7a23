import { type Context, createLimits, type Limits, NetroleError, UsageError } from "@netrole/core";
import { SteadyMap } from "@netrole/core/internal";
import { MqttError, Reason } from "../codec/reason.ts";
import { Topic, TopicCache } from "../topic.ts";
import { Bridge } from "./bridge.ts";
import { Drops } from "./drops.ts";
import { Journal } from "./journal.ts";
import type { Link } from "./link.ts";
import type { Settings } from "./options.ts";
import type { Parcel } from "./parcel.ts";
import { Peers } from "./peers.ts";
import { Records } from "./records.ts";
import { Retained } from "./retained.ts";
import { type Audience, Router } from "./router.ts";
import { Sender } from "./sender.ts";
import type { Session } from "./session.ts";

/** The least milliseconds between searches for expired retained messages. */
const SWEEP_INTERVAL = 10_000;

/** Whether a topic or filter lies in the broker's own tree. */
export function isSystem(name: string): boolean {
  return name.charCodeAt(0) === 0x24 && (name === "$SYS" || name.startsWith("$SYS/"));
}

/** All that one broker's connections share. */
export class Hub {
  readonly context: Context;
  readonly settings: Settings;
  readonly limits: Limits;
  readonly links = new Set<Link>();
  readonly sessions = new SteadyMap<string, Session>();
  readonly topics = new TopicCache<Audience>(16_384);
  readonly router: Router = new Router((pattern, change) => {
    this.peers.announce(pattern, change);
    this.bridge.announce(pattern, change);
  });
  readonly retained = new Retained();
  /** The retained messages of `$SYS`, which are neither saved nor limited. */
  readonly system = new Retained();
  readonly bridge = new Bridge(this);
  readonly peers = new Peers(this);
  readonly figures = { connected: 0, received: 0, sent: 0, queued: 0 };
  readonly sender: Sender;
  readonly drops: Drops;
  readonly journal: Journal | undefined;
  readonly records: Records | undefined;
  closing = false;
  #sweptAt = -Infinity;

  constructor(context: Context, settings: Settings) {
    this.context = context;
    this.settings = settings;
    this.limits = createLimits({ ...settings, throttle: true, maxUnread: settings.maxPacketSize });
    this.sender = new Sender(context);
    this.drops = new Drops(context, settings.onDrop);
    if (!settings.store) return;
    this.journal = new Journal(settings.store, context);
    this.records = new Records(this.journal);
    try {
      this.records.restore(this, settings.store);
    } catch (cause) {
      // There will be no broker to close it, and a file would stay locked.
      this.journal.close().catch((error) => context.report(error, "the MQTT store"));
      if (cause instanceof NetroleError && !(cause instanceof MqttError)) throw cause;
      const message = "The store's records are damaged. Use a backup of it, or a new store.";
      throw new UsageError("invalid_option", message, { cause });
    }
    for (const session of this.sessions.values()) session.detach();
  }

  /** Retains and routes a message, and returns the reason code for its acknowledgement. */
  publish(topic: Topic<Audience>, parcel: Parcel, sender?: Session): number {
    if (parcel.lifetime >= 0) parcel.publishedAt = this.context.date();
    if (parcel.retain && !this.#retain(parcel)) return Reason.quotaExceeded;
    const sent = this.peers.forward(parcel);
    const matched = this.router.route(topic, parcel, sender) || sent;
    return this.bridge.forward(parcel) || matched ? Reason.success : Reason.noMatchingSubscribers;
  }

  publishWill(parcel: Parcel, session: Session): void {
    const topic = Topic.given<Audience>(parcel.topic);
    if (this.publish(topic, parcel, session) !== Reason.quotaExceeded) return;
    // There is nobody left to refuse, so those who listen now at least hear of it.
    this.peers.forward(parcel);
    this.router.route(topic, parcel, session);
    this.drops.count(session.id, "refused");
  }

  /** Removes a retained message if its time has run out, and says whether it had. */
  discardIfExpired(parcel: Parcel): boolean {
    if (parcel.lifetime < 0 || !parcel.expired(this.context.date())) return false;
    this.#setRetained(parcel.topic, undefined);
    return true;
  }

  #retain(parcel: Parcel): boolean {
    const clears = parcel.payload.length === 0;
    if (!clears && !isSystem(parcel.topic) && !this.#hasRoomFor(parcel)) return false;
    this.#setRetained(parcel.topic, clears ? undefined : parcel.own());
    return true;
  }

  #setRetained(topic: string, parcel: Parcel | undefined): void {
    if (isSystem(topic)) return void this.system.set(topic, parcel);
    const old = this.retained.set(topic, parcel);
    this.records?.setRetained(topic, parcel, old);
  }

  #hasRoomFor(parcel: Parcel): boolean {
    const { retained, context } = this;
    const growth = retained.growth(parcel);
    if (growth <= 0 || retained.bytes + growth <= this.settings.maxRetainedBytes) return true;
    if (context.now() - this.#sweptAt < SWEEP_INTERVAL) return false;
    this.#sweptAt = context.now();
    for (const held of retained.all()) this.discardIfExpired(held);
    return this.#hasRoomFor(parcel);
  }
}
