import { Sul } from "@netrole/core";
import { EMPTY, Fifo, SteadyMap } from "@netrole/core/internal";
import { DUP, PUBACK, PUBCOMP, PUBREC, PUBREL, type QoS, RETAIN } from "../codec/packet_type.ts";
import { FAILURE, Reason, violation } from "../codec/reason.ts";
import { Inflight } from "../inflight.ts";
import type { Hub } from "./hub.ts";
import type { Link } from "./link.ts";
import { Parcel } from "./parcel.ts";
import type { Records } from "./records.ts";
import type { Grant, Share, Subscription } from "./router.ts";

/** In a longer queue each message gets its own memory, so that few blocks of the slab are pinned. */
const SHORT_QUEUE = 256;

/** Stands for a message that has been sent and will never be sent again. */
const FORGOTTEN = new Parcel("", 0, EMPTY, 0, false);

/** One message on its way to one session. */
export interface Delivery {
  parcel: Parcel;
  /** The QoS and RETAIN flags of its PUBLISH. */
  readonly flags: number;
  readonly identifiers: readonly number[] | undefined;
  /** The shared subscription that gets it back if the session ends first. */
  readonly share: Share | undefined;
  /** Whether its PUBREC has come. */
  released: boolean;
  /** Its key in the store, or 0. */
  key: number;
}

/** A message that is published if its client goes away without a DISCONNECT. */
export interface Will {
  readonly parcel: Parcel;
  readonly delay: number;
}

/** What the broker keeps for one client identifier (MQTT 5 §4.1). */
export class Session {
  readonly id: string;
  /** Whether it was made to outlive its connection. */
  readonly lasting: boolean;
  /** Where it is saved, if it is. */
  readonly records: Records | undefined;
  key = 0;
  /** The user name that it was made under. */
  owner: string | undefined;
  link: Link | undefined;
  /** Milliseconds that it outlives its connection by. */
  expiry: number;
  /** When its last connection ended, on the wall clock. */
  leftAt: number | undefined;
  will: Will | undefined;
  readonly subscriptions = new SteadyMap<string, Subscription>();
  readonly inflight = new Inflight<Delivery>(1, 0xffff);
  /** The QoS 2 messages that the client has sent and not yet released. */
  unreleased: SteadyMap<number, true> | undefined;
  readonly #hub: Hub;
  #queue: Fifo<Delivery> | undefined;
  #queuedBytes = 0;
  /** The bytes that are kept in case they have to be sent again. */
  #inflightBytes = 0;
  /** Retained messages that new subscriptions are owed. However many, they take no queue. */
  #replays: Map<Subscription, Iterator<Parcel>> | undefined;
  #timer: Sul | undefined;

  constructor(hub: Hub, id: string, expiry: number, lasting: boolean = expiry > 0) {
    this.#hub = hub;
    this.id = id;
    this.expiry = expiry;
    this.lasting = lasting;
    this.records = lasting ? hub.records : undefined;
  }

  /** Whether a message would be sent at once, at any QoS. */
  get idle(): boolean {
    return this.#canSend(1);
  }

  /** Gives it a connection, whose CONNACK has been sent. */
  attach(link: Link): void {
    this.link = link;
    this.inflight.restart();
    this.pump();
  }

  /** Takes on what a new CONNECT asks for. Any will that was waiting is called off. */
  renew(expiry: number, will: Will | undefined): void {
    this.stopTimer();
    this.expiry = expiry;
    this.leftAt = undefined;
    this.setWill(will);
  }

  setWill(will: Will | undefined): void {
    const old = this.will;
    this.will = will;
    this.records?.putSession(this, will?.parcel, old?.parcel);
  }

  /** Its connection has ended, so its will and its expiry start to count down. */
  detach(): void {
    this.link = undefined;
    this.leftAt ??= this.#hub.context.date();
    this.records?.putSession(this);
    this.#countDown();
  }

  stopTimer(): void {
    this.#timer?.cancel();
  }

  /** Ends it, and with that publishes any will that still waits. */
  end(): void {
    this.stopTimer();
    this.#hub.sessions.delete(this.id);
    for (const filter of this.subscriptions.keys()) this.unsubscribe(filter);
    for (const delivery of this.inflight.items.values()) {
      // MQTT 5 §4.8.2: once sent, QoS 1 should go to another member, and QoS 2 must not.
      if (delivery.flags & 2) this.#handBack(delivery);
      this.records?.deleteDelivery(delivery);
    }
    for (let delivery; (delivery = this.#dequeue());) {
      if (!this.#handBack(delivery)) this.#hub.drops.count(this.id, "session_ended");
      this.records?.deleteDelivery(delivery);
    }
    this.#publishWill();
    this.records?.deleteSession(this);
  }

  subscribe(subscription: Subscription): void {
    this.unsubscribe(subscription.filter);
    this.subscriptions.set(subscription.filter, subscription);
    this.#hub.router.add(subscription);
  }

  /** Returns whether there was such a subscription. */
  unsubscribe(filter: string): boolean {
    const subscription = this.subscriptions.get(filter);
    if (!subscription) return false;
    this.subscriptions.delete(filter);
    this.#endReplay(subscription);
    this.#hub.router.remove(subscription);
    this.records?.deleteSubscription(subscription);
    return true;
  }

  /** Owes a subscription its retained messages. Call `pump` next. */
  replay(subscription: Subscription, parcels: Iterator<Parcel>): void {
    (this.#replays ??= new Map()).set(subscription, parcels);
  }

  /** Sends a new message now, or queues it. `crowd` says that many others get it too. */
  offer(parcel: Parcel, grant: Grant, crowd: boolean): void {
    const qos = parcel.qos < grant.qos ? parcel.qos : grant.qos;
    const flags = qos << 1 | (parcel.retain && grant.retainAsPublished ? RETAIN : 0);
    const { identifiers } = grant;
    const { link } = this;
    const hub = this.#hub;
    if (this.#canSend(qos)) {
      if (qos === 0) return this.#transmit(parcel, flags, 0, identifiers, crowd);
      const delivery = deliveryOf(parcel, flags, grant);
      if (this.#keeps(delivery)) parcel.pool(hub.sender.slab);
      return this.#launch(delivery, crowd);
    }
    if (!link && qos === 0) return;
    const length = this.#queue?.length ?? 0;
    const { maxQueued, maxQueuedBytes } = hub.settings;
    if (length >= maxQueued || this.#queuedBytes + parcel.cost > maxQueuedBytes) {
      return hub.drops.count(this.id, "queue_full");
    }
    if (link && length < SHORT_QUEUE) parcel.pool(hub.sender.slab);
    else parcel.own();
    const delivery = deliveryOf(parcel, flags, grant);
    if (qos > 0) this.records?.putDelivery(this, delivery, 0);
    this.#enqueue(delivery);
  }

  /** Takes a delivery back from the store. It was in flight, unless `id` is 0. */
  restore(delivery: Delivery, id: number): void {
    if (id === 0) return this.#enqueue(delivery);
    this.inflight.items.set(id, delivery);
    this.#inflightBytes += delivery.parcel.cost;
  }

  #enqueue(delivery: Delivery): void {
    (this.#queue ??= new Fifo()).push(delivery);
    this.#queuedBytes += delivery.parcel.cost;
    this.#hub.figures.queued++;
  }

  /** Takes a PUBACK, PUBREC or PUBCOMP. */
  acknowledge(type: number, id: number, reasonCode: number): void {
    const link = this.link!;
    const delivery = this.inflight.items.get(id);
    if (!delivery) {
      if (type === PUBREC) link.ack(PUBREL, id, Reason.packetIdentifierNotFound);
      return;
    }
    const exactlyOnce = (delivery.flags & 4) !== 0;
    if (exactlyOnce === (type === PUBACK) || (type === PUBCOMP && !delivery.released)) {
      throw violation(`message ${id} got the wrong kind of acknowledgement`);
    }
    if (type === PUBREC && reasonCode < FAILURE) {
      delivery.released = true;
      this.records?.putDelivery(this, delivery, id);
      return link.ack(PUBREL, id, Reason.success);
    }
    this.#settle(id);
    this.pump();
  }

  /** Sends what waits, for as long as the connection and the client's window have room. */
  pump(): void {
    const { link, inflight } = this;
    while (link?.writable) {
      const stale = inflight.nextStale(link.window);
      if (stale) {
        const { parcel, flags, identifiers, released } = inflight.items.get(stale)!;
        if (released) link.ack(PUBREL, stale, Reason.success);
        else this.#transmit(parcel, flags | DUP, stale, identifiers, false);
        continue;
      }
      if (!this.#queue && !this.#replays) return;
      const needsRoom = this.#replays || this.#queue!.first!.flags & 6;
      if (needsRoom && !this.#hasRoom(link)) return;
      const delivery = this.#replays ? this.#nextRetained() : this.#dequeue();
      if (!delivery) continue;
      const { parcel, flags, identifiers } = delivery;
      if (parcel.lifetime >= 0 && parcel.expired(this.#hub.context.date())) {
        this.records?.deleteDelivery(delivery);
        this.#hub.drops.count(this.id, "expired");
      } else if (flags & 6) this.#launch(delivery, false);
      else this.#transmit(parcel, flags, 0, identifiers, false);
    }
  }

  #canSend(qos: QoS): boolean {
    const { link } = this;
    return link !== undefined && !this.#queue && !this.#replays && link.writable &&
      (qos === 0 || this.#hasRoom(link));
  }

  #hasRoom(link: Link): boolean {
    return this.inflight.hasRoom(link.window) &&
      this.#inflightBytes <= this.#hub.settings.maxQueuedBytes;
  }

  /** Whether a message in flight may have to be sent again, to this client or another. */
  #keeps(delivery: Delivery): boolean {
    return this.lasting || delivery.share !== undefined;
  }

  #handBack({ parcel, share }: Delivery): boolean {
    if (!share || parcel.expired(this.#hub.context.date())) return false;
    return this.#hub.router.reassign(parcel, share);
  }

  #launch(delivery: Delivery, crowd: boolean): void {
    const { parcel } = delivery;
    const id = this.inflight.add(delivery);
    if (this.#keeps(delivery)) this.#inflightBytes += parcel.cost;
    else delivery.parcel = FORGOTTEN;
    this.records?.putDelivery(this, delivery, id);
    this.#transmit(parcel, delivery.flags, id, delivery.identifiers, crowd);
  }

  #transmit(
    parcel: Parcel,
    flags: number,
    id: number,
    identifiers: readonly number[] | undefined,
    crowd: boolean,
  ): void {
    const link = this.link!;
    const { sender, figures, drops } = this.#hub;
    // Were its identifier lost in a crash, a QoS 2 message would come again under another.
    if (flags & 4 && this.records) link.awaitStore();
    const sent = crowd
      ? sender.sendToCrowd(link, parcel, flags, id, identifiers)
      : sender.send(link, parcel, flags, id, identifiers);
    if (sent) return void figures.sent++;
    // MQTT 5 §3.1.2.11.4: the server goes on as if it had sent the message.
    drops.count(this.id, "too_large");
    if (id) this.#settle(id);
  }

  #settle(id: number): void {
    const delivery = this.inflight.items.get(id)!;
    if (this.#keeps(delivery)) this.#inflightBytes -= delivery.parcel.cost;
    this.records?.deleteDelivery(delivery);
    this.inflight.delete(id);
  }

  #dequeue(): Delivery | undefined {
    const delivery = this.#queue?.shift();
    if (!delivery) return undefined;
    if (this.#queue!.length === 0) this.#queue = undefined;
    this.#queuedBytes -= delivery.parcel.cost;
    this.#hub.figures.queued--;
    return delivery;
  }

  #nextRetained(): Delivery | undefined {
    const [[subscription, parcels]] = this.#replays!;
    const { done, value: parcel } = parcels.next();
    if (done) return void this.#endReplay(subscription);
    if (this.#hub.discardIfExpired(parcel)) return undefined;
    const flags = Math.min(parcel.qos, subscription.qos) << 1 | RETAIN;
    return deliveryOf(parcel, flags, subscription);
  }

  #endReplay(subscription: Subscription): void {
    if (this.#replays?.delete(subscription) && this.#replays.size === 0) this.#replays = undefined;
  }

  #countDown(): void {
    const { context } = this.#hub;
    const away = Math.max(0, context.date() - this.leftAt!);
    if (away >= this.expiry) return this.end();
    if (this.will && away >= this.will.delay) this.#publishWill();
    this.#timer ??= new Sul(context.scheduler, () => this.#countDown(), { ref: false });
    this.#timer.schedule((Math.min(this.expiry, this.will?.delay ?? Infinity) - away) * 1000);
  }

  #publishWill(): void {
    const { will } = this;
    if (!will) return;
    this.setWill(undefined);
    this.#hub.publishWill(will.parcel, this);
  }
}

function deliveryOf(parcel: Parcel, flags: number, grant: Grant): Delivery {
  const { identifiers, group, pattern } = grant;
  const share = group === undefined ? undefined : [group, pattern!] as const;
  return { parcel, flags, identifiers, share, released: false, key: 0 };
}
