import type { BackpressureOptions, CloseReason, RetryPolicy } from "@netrole/core";
import { UsageError } from "@netrole/core";
import { BACKPRESSURE_RULES, checkOptions, is, pickOptions, Slab } from "@netrole/core/internal";
import type { Rules } from "@netrole/core/internal";
import type { DialSettings } from "@netrole/net";
import { DIAL_SETTING_RULES } from "@netrole/net/internal";
import type { ConnectOptions as WebSocketOptions } from "@netrole/ws";
import type { Connack, WillFields } from "../codec/control.ts";
import { MAX_PACKET_SIZE, type Version } from "../codec/packet_type.ts";
import { isInterval, propertiesCheck, type UserProperties } from "../codec/properties.ts";
import {
  checkMessageProperties,
  type Message,
  type Payload,
  payloadBytes,
  PUBLISH_RULES,
  type PublishOptions,
} from "../message.ts";
import { Topic } from "../topic.ts";

/** Packet identifiers up to this are for messages, and the rest for subscribing. */
export const LAST_MESSAGE_ID = 60_000;

/** Takes a message. If it returns a promise, the subscription's next message waits for that. */
export type MessageHandler = (message: Message) => unknown;

/** A message that the broker publishes if the client goes away without saying so. */
export interface Will extends PublishOptions {
  /** Where it is published. */
  topic: string;
  /** What it says. */
  payload: Payload;
  /** Milliseconds that the broker first waits for the client to come back. MQTT 5. @default 0 */
  delay?: number;
}

/** The properties of a CONNECT that have no option of their own. */
export interface ConnectProperties {
  /** How many topic aliases the broker may set. @default 0 */
  topicAliasMaximum?: number;
  /** 1 asks the broker what response topics should start with. @default 0 */
  requestResponseInformation?: 0 | 1;
  /** 0 asks the broker to leave reason strings out. @default 1 */
  requestProblemInformation?: 0 | 1;
  /** The name of a method of enhanced authentication. */
  authenticationMethod?: string;
  /** The first step of that method. */
  authenticationData?: Uint8Array;
  /** The application's own headers. */
  userProperties?: UserProperties;
}

/** Options for {@linkcode connect}. `connectTimeout` covers all up to the broker's answer. */
export interface ConnectOptions extends DialSettings, BackpressureOptions {
  /** A Unix socket to connect to, in place of the URL's host and port. */
  path?: string;
  /** The protocol level: 4 is MQTT 3.1.1. @default 5 */
  version?: Version;
  /** The name of the session. @default a random one */
  clientId?: string;
  /** Who to sign in as. @default the URL's */
  username?: string;
  /** What proves it. @default the URL's */
  password?: string | Uint8Array;
  /** `false` takes up the session that the broker has for `clientId`. @default true */
  clean?: boolean;
  /**
   * Milliseconds that the broker keeps the session after a connection ends. MQTT 5.
   * @default 0, or `Infinity` if `clean` is false
   */
  sessionExpiry?: number;
  /** Milliseconds between pings, rounded up to seconds. 0 sends none. @default 60000 */
  keepAlive?: number;
  /** Milliseconds for a ping to be answered, up to the next one. @default `keepAlive` */
  pongTimeout?: number;
  /** What the broker publishes if this client vanishes. */
  will?: Will;
  /** More properties for the CONNECT. MQTT 5. */
  properties?: ConnectProperties;
  /**
   * When to reconnect, or `false` for never. A policy given here covers the first connection too.
   * @default the core's policy, once the first connection has been made
   */
  retry?: RetryPolicy | false;
  /** More headers for the handshake of a `ws:` or `wss:` URL, or a function that gives them. */
  headers?: WebSocketOptions["headers"];
  /** Sends each topic once and then a number, for as many as the broker allows. @default false */
  topicAliases?: boolean;
  /** Where responses to `request` go. MQTT 5. @default "responses/" and the client identifier */
  responseTopic?: string;
  /**
   * Unacknowledged QoS 1 and 2 messages, each way. The broker's own limit applies if it is lower.
   * @default 1024, or 20 in MQTT 3.1.1, where a broker cannot say what it takes
   */
  maxInflight?: number;
  /** Messages that wait to be sent or acknowledged. `publish` refuses more. @default 100000 */
  maxQueued?: number;
  /** The same, in bytes. A message on its own may be larger. @default 64 MiB */
  maxQueuedBytes?: number;
  /** Bytes of messages that wait to be read. The broker is held back at 1/64. @default 64 MiB */
  maxUnreadBytes?: number;
  /** The largest packet to take, in bytes. @default 16 MiB */
  maxPacketSize?: number;
  /** Takes messages that match no subscription. @default a resumed session's wait for one */
  onMessage?: MessageHandler;
  /** Hears of each connection that the broker accepts. */
  onConnect?(connack: Connack): void;
  /** Hears of each connection that ends, and each attempt that fails. */
  onDisconnect?(reason: CloseReason): void;
  /** Answers a challenge of enhanced authentication. MQTT 5. */
  onAuth?(challenge: Uint8Array | undefined): Uint8Array | PromiseLike<Uint8Array>;
}

const RULES: Rules<ConnectOptions> = {
  ...DIAL_SETTING_RULES,
  ...BACKPRESSURE_RULES,
  path: is.string,
  version: is.oneOf(4, 5),
  clientId: is.string,
  username: is.string,
  password: (value) =>
    typeof value === "string" || value instanceof Uint8Array
      ? undefined
      : "a string or a Uint8Array",
  clean: is.boolean,
  sessionExpiry: isInterval,
  keepAlive: is.between(0, 65_535_000),
  pongTimeout: is.between(1, 65_535_000),
  will: is.object,
  properties: is.object,
  retry: is.either(is.object, is.oneOf(false)),
  headers: is.either(is.object, is.function),
  topicAliases: is.boolean,
  responseTopic: is.string,
  maxInflight: is.between(1, LAST_MESSAGE_ID),
  maxQueued: is.count,
  maxQueuedBytes: is.count,
  maxUnreadBytes: is.count,
  maxPacketSize: is.between(16, MAX_PACKET_SIZE),
  onMessage: is.function,
  onConnect: is.function,
  onDisconnect: is.function,
  onAuth: is.function,
};

const WILL_RULES: Rules<Will> = {
  ...PUBLISH_RULES,
  topic: is.string,
  payload: is.anything,
  delay: isInterval,
};

const checkConnectProperties = propertiesCheck(
  "topicAliasMaximum",
  "requestResponseInformation",
  "requestProblemInformation",
  "authenticationMethod",
  "authenticationData",
  "userProperties",
);

type Defaulted =
  | "version"
  | "clientId"
  | "clean"
  | "sessionExpiry"
  | "keepAlive"
  | "connectTimeout"
  | `max${"Inflight" | "Queued" | "QueuedBytes" | "UnreadBytes" | "PacketSize"}`;

/** The options, checked and with the defaults filled in. */
export type Settings = Readonly<ConnectOptions & Required<Pick<ConnectOptions, Defaulted>>>;

/** Refuses any of `given` that is set, unless the version is 5. */
export function requireVersion5(version: Version, given: Readonly<Record<string, unknown>>): void {
  const name = version === 4 && Object.keys(given).find((name) => given[name]);
  if (!name) return;
  throw new UsageError("unsupported", `"${name}" needs MQTT 5, and this client speaks 3.1.1.`);
}

export function resolveSettings(options: ConnectOptions): Settings {
  checkOptions("connect", options, RULES);
  const { version = 5, clean = true, will } = options;
  const { sessionExpiry, properties, topicAliases, responseTopic, onAuth } = options;
  requireVersion5(version, {
    ...{ sessionExpiry: sessionExpiry !== undefined, properties, topicAliases, responseTopic },
    ...{ onAuth, "will.delay": will?.delay, "will.properties": will?.properties },
  });
  if (properties) checkConnectProperties("connect", properties);
  if (responseTopic !== undefined) Topic.given(responseTopic);
  if (!clean && !options.clientId) {
    const message = 'connect: "clean: false" needs a "clientId", which names the session.';
    throw new UsageError("invalid_option", message);
  }
  return {
    version,
    clean,
    // MQTT 5 §3.1.3.1: every broker takes up to 23 letters and digits.
    clientId: `netrole${crypto.randomUUID().replaceAll("-", "").slice(-16)}`,
    sessionExpiry: clean ? 0 : Infinity,
    keepAlive: 60_000,
    connectTimeout: 30_000,
    maxInflight: version === 5 ? 1024 : 20,
    maxQueued: 100_000,
    maxQueuedBytes: 64 * 2 ** 20,
    maxUnreadBytes: 64 * 2 ** 20,
    maxPacketSize: 16 * 2 ** 20,
    ...pickOptions(options, RULES),
  };
}

export function resolveWill(will: Will): WillFields {
  checkOptions("connect will", will, WILL_RULES);
  const { qos = 0, retain = false, properties = {}, delay } = will;
  checkMessageProperties("connect will", properties);
  const slab = new Slab();
  const payload = slab.copy(payloadBytes(will.payload, slab));
  const topic = Topic.given(will.topic).name;
  return { topic, payload, qos, retain, properties: { ...properties, willDelay: delay } };
}
