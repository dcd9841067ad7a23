import { type Acceptor, type Service, type Site, Sul, UsageError, VERSION } from "@netrole/core";
import type { Vhost, Wsi } from "@netrole/core";
import { checkOptions, Loop, pickOptions } from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import { CONNECT } from "../codec/packet_type.ts";
import { NO_PROPERTIES } from "../codec/properties.ts";
import { MqttError, Reason } from "../codec/reason.ts";
import {
  checkMessageProperties,
  type Payload,
  payloadBytes,
  PUBLISH_RULES,
  type PublishOptions,
} from "../message.ts";
import { Topic } from "../topic.ts";
import { Hub } from "./hub.ts";
import { BROKER_RULES, type BrokerOptions, DEFAULT_LIMITS } from "./options.ts";
import { Parcel } from "./parcel.ts";
import { brokerRole, dismiss, ReadingLink } from "./role.ts";
import type { Audience } from "./router.ts";

/** A broker's figures at one moment. `$SYS` has the same. */
export interface BrokerStats {
  /** Clients that are connected. */
  readonly connected: number;
  /** Sessions, connected or not. */
  readonly sessions: number;
  /** Subscriptions of all sessions. */
  readonly subscriptions: number;
  /** Retained messages. */
  readonly retained: number;
  /** What they count as against `maxRetainedBytes`. */
  readonly retainedBytes: number;
  /** Messages that wait in sessions' queues. */
  readonly queued: number;
  /** Messages received from clients so far. */
  readonly received: number;
  /** Messages sent to clients so far. */
  readonly sent: number;
  /** Messages dropped so far. */
  readonly dropped: number;
}

/** An MQTT broker. Put it in the `roles` of any number of listeners. Disposing it closes it. */
export interface Broker extends Service, AsyncDisposable {
  /** Its figures now. */
  readonly stats: BrokerStats;
  /** Publishes a message of the broker's own, past the hooks. It resolves once any store has it. */
  publish(topic: string, payload: Payload, options?: PublishOptions): Promise<void>;
  /** Disconnects its clients, saves what is left to save, and closes its store. */
  close(): Promise<void>;
}

/** Where each figure appears under `$SYS/broker/`. The names are Mosquitto's, where it has one. */
const SYSTEM_TOPICS: Record<keyof BrokerStats | "uptime" | "version", string> = {
  version: "version",
  uptime: "uptime",
  connected: "clients/connected",
  sessions: "clients/total",
  subscriptions: "subscriptions/count",
  retained: "retained messages/count",
  retainedBytes: "retained messages/bytes",
  queued: "queued messages/count",
  received: "publish/messages/received",
  sent: "publish/messages/sent",
  dropped: "publish/messages/dropped",
};

/** Makes a broker, which serves once it is in a listener's `roles`. */
export function createBroker<Data = unknown>(options: BrokerOptions<Data> = {}): Broker {
  checkOptions("createBroker", options, BROKER_RULES);
  return new HubBroker(pickOptions(options as BrokerOptions, BROKER_RULES));
}

/** The broker that {@linkcode createBroker} makes. */
export class HubBroker implements Broker {
  readonly name = "mqtt";
  readonly #loop: Loop;
  readonly #hub: Hub;
  readonly #startedAt: number;
  readonly #systemTimer: Sul;
  readonly #systemValues = new Map<string, string>();
  #closed: Promise<void> | undefined;

  constructor(options: BrokerOptions) {
    const loop = this.#loop = Loop.of(options.context ?? defaultContext());
    this.#hub = new Hub(loop, { ...DEFAULT_LIMITS, ...options });
    this.#startedAt = loop.now();
    this.#systemTimer = new Sul(loop.scheduler, () => this.#publishFigures(), { ref: false });
    if (this.#hub.settings.sysInterval !== Infinity) this.#publishFigures();
    loop.resources.add(this);
    this.#hub.peers.join();
  }

  get maxPacketSize(): number {
    return this.#hub.settings.maxPacketSize;
  }

  get stats(): BrokerStats {
    const { figures, sessions, router, retained, drops } = this.#hub;
    return {
      ...figures,
      sessions: sessions.size,
      subscriptions: router.count,
      retained: retained.count,
      retainedBytes: retained.bytes,
      dropped: drops.total,
    };
  }

  bind(site: Site): Acceptor {
    this.serveOn(site.vhost);
    return { alpn: "mqtt", sniff, accept: (wsi) => this.accept(wsi) };
  }

  /** Checks that it can serve on a vhost, and joins its topics if it is meant to. */
  serveOn(vhost: Vhost): void {
    this.#checkOpen();
    if (vhost.context !== this.#loop) {
      const message = 'The broker runs on another context. Give createBroker the same "context".';
      throw new UsageError("invalid_option", message);
    }
    if (this.#hub.settings.shareTopics) this.#hub.bridge.join(vhost);
  }

  accept(wsi: Wsi): void {
    wsi.become(brokerRole, new ReadingLink(this.#hub, wsi));
  }

  async publish(name: string, payload: Payload, options: PublishOptions = {}): Promise<void> {
    this.#checkOpen();
    checkOptions("publish", options, PUBLISH_RULES);
    const { qos = 0, retain = false, properties = NO_PROPERTIES } = options;
    checkMessageProperties("publish", properties);
    const hub = this.#hub;
    const topic = Topic.given<Audience>(name);
    if (topic.depth > hub.settings.maxTopicDepth) {
      throw new MqttError(Reason.topicNameInvalid, 'The topic is deeper than "maxTopicDepth".');
    }
    const bytes = payloadBytes(payload, hub.sender.slab);
    const parcel = new Parcel(name, topic.size, bytes, qos, retain).describe(properties);
    if (hub.publish(topic, parcel) === Reason.quotaExceeded) {
      throw new MqttError(Reason.quotaExceeded, 'Retained messages fill "maxRetainedBytes".');
    }
    const batch = hub.journal?.pending;
    if (batch) await (batch.saved ??= Promise.withResolvers()).promise;
  }

  close(): Promise<void> {
    return this.#closed ??= this.#close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    const hub = this.#hub;
    hub.closing = true;
    this.#systemTimer.cancel();
    for (const link of hub.links) dismiss(link);
    for (const session of hub.sessions.values()) session.stopTimer();
    hub.bridge.leave();
    hub.peers.leave();
    hub.drops.report();
    try {
      await hub.journal?.close();
    } finally {
      this.#loop.resources.delete(this);
    }
  }

  #checkOpen(): void {
    if (this.#hub.closing) throw new UsageError("invalid_state", "The broker is closed.");
  }

  #publishFigures(): void {
    const uptime = `${Math.floor((this.#loop.now() - this.#startedAt) / 1000)} seconds`;
    const figures = { ...this.stats, uptime, version: `netrole version ${VERSION}` };
    const hub = this.#hub;
    for (const [name, path] of Object.entries(SYSTEM_TOPICS)) {
      const value = String(figures[name as keyof typeof figures]);
      if (this.#systemValues.get(name) === value) continue;
      this.#systemValues.set(name, value);
      const topic = Topic.given<Audience>(`$SYS/broker/${path}`);
      const payload = hub.sender.slab.encode(value);
      hub.publish(topic, new Parcel(topic.name, topic.size, payload, 0, true));
    }
    this.#systemTimer.schedule(hub.settings.sysInterval * 1000);
  }
}

/** A CONNECT: its type, its length, and a protocol name that starts with "MQ". */
function sniff(bytes: Uint8Array): boolean | undefined {
  if (bytes[0] !== CONNECT << 4) return false;
  let last = 1;
  while (last < 4 && bytes[last] >= 0x80) last++;
  return bytes.length < last + 5 ? undefined : bytes[last + 3] === 0x4d && bytes[last + 4] === 0x51;
}
