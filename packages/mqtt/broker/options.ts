import type { Address, BackpressureOptions, CloseReason, Context, TlsInfo } from "@netrole/core";
import { BACKPRESSURE_RULES, is, MAX_FILTER_DEPTH, type Rules } from "@netrole/core/internal";
import { MAX_PACKET_SIZE, type QoS, type Version } from "../codec/packet_type.ts";
import { isInterval, type Properties } from "../codec/properties.ts";
import type { Message } from "../message.ts";
import type { Store } from "./journal.ts";

/** A client, as the broker's hooks see it. */
export interface BrokerClient<Data = unknown> {
  /** Its client identifier, or the one that the broker chose for it. */
  readonly id: string;
  /** The user name that it gave. Only `authenticate` makes this trustworthy. */
  readonly username: string | undefined;
  /** The protocol level: 4 is MQTT 3.1.1. */
  readonly version: Version;
  /** The properties of its CONNECT. */
  readonly properties: Readonly<Properties>;
  /** Where it connects from. */
  readonly remoteAddress: Address | undefined;
  /** The TLS session that protects it, if any does. */
  readonly tls: TlsInfo | undefined;
  /** Yours, to carry what `authenticate` learns to the other hooks. */
  data: Data | undefined;
  /** Ends its connection. @param reasonCode A failure. The default is "administrative action". */
  disconnect(reasonCode?: number): void;
}

/** `true` allows. `false` refuses as "not authorized", and a failing reason code as that. */
export type Verdict = boolean | number | PromiseLike<boolean | number>;

/** What a client sent in one step of enhanced authentication (MQTT 5 §4.12). */
export interface AuthenticationStep {
  /** The method that its CONNECT named. */
  readonly method: string;
  /** Its authentication data. */
  readonly data: Uint8Array | undefined;
  /** 0 for the first step of an exchange, on connecting or on authenticating again. */
  readonly index: number;
}

/** A verdict as for any hook, a challenge to answer, or acceptance with the method's last data. */
export type AuthenticationAnswer =
  | boolean
  | number
  | { readonly challenge: Uint8Array }
  | { readonly accept: Uint8Array };

/** One filter that a client asks for. */
export interface SubscriptionRequest {
  /** The filter, without any `$share/GROUP/`. */
  readonly filter: string;
  /** The group of a shared subscription. */
  readonly group: string | undefined;
  /** The highest QoS that it wants. */
  readonly qos: QoS;
}

/** Messages that were dropped in the last second, for one client and one reason. */
export interface DropReport {
  /** The client that they were for. For `refused`, the one that sent them. */
  readonly clientId: string;
  /** Its queue was full or ended with its session, or they were too large, expired or refused. */
  readonly reason: "queue_full" | "session_ended" | "too_large" | "expired" | "refused";
  /** How many. */
  readonly count: number;
}

/** The bounds on what clients can make a broker hold. */
export interface BrokerLimits {
  /** The largest packet, in bytes. Each connection may buffer one. @default 16 MiB */
  maxPacketSize?: number;
  /** Unacknowledged QoS 1 and 2 messages, for each client and each way. @default 1024 */
  maxInflight?: number;
  /** Messages that wait for one slow or absent client. Later ones are dropped. @default 100000 */
  maxQueued?: number;
  /** The same, in bytes. A lasting session may keep as much again in flight. @default 64 MiB */
  maxQueuedBytes?: number;
  /** Subscriptions of one client. @default 10000 */
  maxSubscriptions?: number;
  /** All retained messages together, in bytes. @default 256 MiB */
  maxRetainedBytes?: number;
  /** Levels in a topic or filter, up to 128. @default 32 */
  maxTopicDepth?: number;
  /** Topic aliases that one client may set. @default 64 */
  maxTopicAliases?: number;
  /** Sessions, connected or not. @default 1000000 */
  maxSessions?: number;
  /** The longest that a session outlives its connection, in milliseconds. @default Infinity */
  maxSessionExpiry?: number;
  /** Milliseconds for a new connection to send its CONNECT. @default 10000 */
  handshakeTimeout?: number;
  /** Milliseconds for a hook to give its verdict. @default 30000 */
  hookTimeout?: number;
  /** Milliseconds between updates of `$SYS`. `Infinity` turns them off. @default 10000 */
  sysInterval?: number;
}

/** Options for {@linkcode createBroker}. While a hook is pending, its client is not read. */
export interface BrokerOptions<Data = unknown> extends BrokerLimits, BackpressureOptions {
  /** The context to run on, which its listeners must share. @default the thread's own */
  context?: Context;
  /** Keeps sessions and retained messages over a restart. The broker closes it. @default none */
  store?: Store;
  /**
   * Joins the topics of each vhost that it serves on, so that messages cross between MQTT and
   * WebSocket. The hooks do not see what WebSockets do there. @default false
   */
  shareTopics?: boolean;
  /** Decides whether a client may connect. @default all may */
  authenticate?(client: BrokerClient<Data>, password: Uint8Array | undefined): Verdict;
  /**
   * Takes the place of `authenticate` for a client that names a method of enhanced authentication.
   * Without `authenticate` as well, clients that name none are refused. @default methods are refused
   */
  authenticateStep?(
    client: BrokerClient<Data>,
    step: AuthenticationStep,
  ): AuthenticationAnswer | PromiseLike<AuthenticationAnswer>;
  /** Decides on each message and will, at the cost of a copy of it. @default all are allowed */
  authorizePublish?(client: BrokerClient<Data>, message: Message): Verdict;
  /** Decides on each filter. @default all are allowed */
  authorizeSubscribe?(client: BrokerClient<Data>, subscription: SubscriptionRequest): Verdict;
  /** Hears that a client was accepted. */
  onConnect?(client: BrokerClient<Data>): void;
  /** Hears that an accepted client has gone. */
  onDisconnect?(client: BrokerClient<Data>, reason: CloseReason): void;
  /** Hears of dropped messages. @default logs a warning */
  onDrop?(report: DropReport): void;
}

export const BROKER_RULES: Rules<BrokerOptions> = {
  ...BACKPRESSURE_RULES,
  context: is.object,
  store: (value) =>
    typeof (value as Store | null)?.commit === "function"
      ? undefined
      : 'a store, such as "await openStore(path)" from @netrole/mqtt/store',
  shareTopics: is.boolean,
  authenticate: is.function,
  authenticateStep: is.function,
  authorizePublish: is.function,
  authorizeSubscribe: is.function,
  onConnect: is.function,
  onDisconnect: is.function,
  onDrop: is.function,
  maxPacketSize: is.between(16, MAX_PACKET_SIZE),
  maxInflight: is.between(1, 0xffff),
  maxQueued: is.count,
  maxQueuedBytes: is.count,
  maxSubscriptions: is.count,
  maxRetainedBytes: is.count,
  maxTopicDepth: is.between(1, MAX_FILTER_DEPTH),
  maxTopicAliases: is.between(0, 0xffff),
  maxSessions: is.count,
  maxSessionExpiry: isInterval,
  handshakeTimeout: is.duration,
  hookTimeout: is.duration,
  sysInterval: is.duration,
};

export const DEFAULT_LIMITS: Required<BrokerLimits> = {
  maxPacketSize: 16 * 2 ** 20,
  maxInflight: 1024,
  maxQueued: 100_000,
  maxQueuedBytes: 64 * 2 ** 20,
  maxSubscriptions: 10_000,
  maxRetainedBytes: 256 * 2 ** 20,
  maxTopicDepth: 32,
  maxTopicAliases: 64,
  maxSessions: 1_000_000,
  maxSessionExpiry: Infinity,
  handshakeTimeout: 10_000,
  hookTimeout: 30_000,
  sysInterval: 10_000,
};

/** The options, with the defaults filled in. */
export type Settings = Readonly<BrokerOptions & Required<BrokerLimits>>;
