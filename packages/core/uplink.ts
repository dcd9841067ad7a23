import type { Publication, Subscriber } from "./publication.ts";

/** Carries a vhost's publishes out of its context. */
export interface Relay {
  /** One subscription began (1) or ended (-1). */
  interest(name: string, isFilter: boolean, change: 1 | -1): void;
  /** Takes a publish made here. `flags` is a byte to hand to {@linkcode Uplink.receive}. */
  forward(topic: string, data: string | Uint8Array, flags: number): void;
}

/**
 * A subscriber that stands for many, such as an MQTT broker. It hears every local publish, asks
 * other nodes only for its `filters`, and is not sent what its twin on another node published.
 */
export interface Gateway extends Subscriber {
  /** What it wants now. It tells {@linkcode Uplink.announce} of changes. */
  filters(): Iterable<string>;
}

/** What an uplink needs of its topics. */
export interface Local {
  subscriptions(): Iterable<readonly [Subscriber, string, isFilter: boolean]>;
  deliver(topic: string, data: string | Uint8Array, compress: boolean, except?: Subscriber): number;
}

const COMPRESS = 1;

/** The side of a vhost's topics that faces other threads and machines. */
export class Uplink {
  /** Where publishes go. The array is replaced, never changed. */
  relays: readonly Relay[] = [];
  /** In the order that they came, which is how their twins are known. */
  readonly gateways: Subscriber[] = [];
  readonly #local: Local;

  /** The uplink of `local`, with no relay yet. */
  constructor(local: Local) {
    this.#local = local;
  }

  /** Adds a relay, which first hears of the subscriptions that there are. */
  attach(relay: Relay): void {
    this.relays = [...this.relays, relay];
    this.#replay(relay, 1);
  }

  /** Removes a relay, which hears each subscription end. */
  detach(relay: Relay): void {
    this.relays = this.relays.filter((it) => it !== relay);
    this.#replay(relay, -1);
  }

  /** Call it before the gateway subscribes. */
  addGateway(gateway: Gateway): void {
    this.gateways.push(gateway);
    if (this.relays.length > 0) { for (const it of gateway.filters()) this.announce(it, true, 1); }
  }

  /** Call it after the gateway has unsubscribed. */
  removeGateway(gateway: Gateway): void {
    this.gateways.splice(this.gateways.indexOf(gateway), 1);
    if (this.relays.length > 0) { for (const it of gateway.filters()) this.announce(it, true, -1); }
  }

  /** Tells the relays that a subscription began or ended. */
  announce(name: string, isFilter: boolean, change: 1 | -1): void {
    for (const relay of this.relays) relay.interest(name, isFilter, change);
  }

  /** Hands a local publish to the relays. */
  send({ topic, data, compress }: Publication, except: Subscriber | undefined): void {
    const gateway = except ? this.gateways.indexOf(except) + 1 : 0;
    const flags = (compress ? COMPRESS : 0) | gateway << 1;
    const { relays } = this;
    for (let i = 0; i < relays.length; i++) relays[i].forward(topic, data, flags);
  }

  /** Delivers a publish from elsewhere. No relay hears of it, so that it cannot go round. */
  receive(topic: string, data: string | Uint8Array, flags: number): number {
    const twin = flags > COMPRESS ? this.gateways[(flags >> 1) - 1] : undefined;
    return this.#local.deliver(topic, data, (flags & COMPRESS) !== 0, twin);
  }

  #replay(relay: Relay, change: 1 | -1): void {
    for (const [subscriber, name, isFilter] of this.#local.subscriptions()) {
      if (!this.gateways.includes(subscriber)) relay.interest(name, isFilter, change);
      else for (const it of (subscriber as Gateway).filters()) relay.interest(it, true, change);
    }
  }
}
