import type { CloseReason, DrainOptions } from "@netrole/core";
import type { Connack, Outcome } from "../codec/control.ts";
import type { QoS } from "../codec/packet_type.ts";
import type { Properties, UserProperties } from "../codec/properties.ts";
import type { Message, Payload, PublishOptions } from "../message.ts";
import type { MessageHandler } from "./options.ts";

/** How a client publishes. */
export interface SendOptions extends PublishOptions {
  /** Stops the wait. A message that is still queued is not sent; one in flight goes on. */
  signal?: AbortSignal;
}

/** How a request is sent. */
export interface RequestOptions extends SendOptions {
  /** Milliseconds to wait for the response. @default 30000 */
  timeout?: number;
}

/** How a client subscribes. All but `qos` and `signal` need MQTT 5. */
export interface SubscribeOptions {
  /** The highest QoS to get messages at. @default 0 */
  qos?: QoS;
  /** Leaves out what this client publishes itself. @default false */
  noLocal?: boolean;
  /** Keeps `retain` as the publisher set it on live messages too. @default false */
  retainAsPublished?: boolean;
  /** Gets retained messages always (0), if the subscription is new (1) or never (2). @default 0 */
  retainHandling?: 0 | 1 | 2;
  /** What its messages have in `subscriptionIdentifiers`. @default a hash of the filter */
  identifier?: number;
  /** The application's own headers. */
  userProperties?: UserProperties;
  /** Stops the wait for the broker's answer. It has no effect afterwards. */
  signal?: AbortSignal;
}

/** How a client leaves. `timeout` bounds the wait for what it has yet to send. */
export interface CloseOptions extends DrainOptions {
  /** Why it leaves. With any but 0, the broker publishes the will. MQTT 5. @default 0 */
  reasonCode?: number;
  /** The properties of the DISCONNECT. MQTT 5. */
  properties?: Pick<Properties, "sessionExpiry" | "reasonString" | "userProperties">;
}

/**
 * A filter's messages. Iterate over it, unless it has a handler. Leaving the loop or disposing it
 * unsubscribes. The loop ends when the client closes, and throws if that was not asked for.
 */
export interface Subscription extends AsyncIterable<Message>, AsyncDisposable {
  /** Its filter. */
  readonly filter: string;
  /** The highest QoS that the broker granted. */
  readonly qos: QoS;
  /** Ends it, and discards what it has not handed over. */
  unsubscribe(): Promise<void>;
}

/** One user of a connection, with its own subscriptions and queue. Disposing it closes it. */
export interface Channel extends AsyncDisposable {
  /**
   * Sends a message, or queues it while there is no connection. At QoS 1 and 2 it resolves on the
   * acknowledgement, and at QoS 0 once there is room for more. The payload is copied first.
   */
  publish(topic: string, payload: Payload, options?: SendOptions): Promise<Outcome>;
  /** Subscribes to a filter, where `+` and `#` are wildcards. It outlasts reconnections. */
  subscribe(filter: string, options?: SubscribeOptions): Promise<Subscription>;
  /** Subscribes, and calls `handler` with each message. */
  subscribe(
    filter: string,
    handler: MessageHandler,
    options?: SubscribeOptions,
  ): Promise<Subscription>;
  /** Publishes a request, and resolves with its response. MQTT 5. */
  request(topic: string, payload: Payload, options?: RequestOptions): Promise<Message>;
  /** Publishes the response to a request. MQTT 5. */
  respond(request: Message, payload: Payload, options?: SendOptions): Promise<Outcome>;
  /** Sends what is queued, up to a deadline, and ends its subscriptions. */
  close(options?: DrainOptions): Promise<void>;
}

/** A session with a broker, over as many connections as that takes. Disposing it closes it. */
export interface Client extends Channel {
  /** Its client identifier. */
  readonly id: string;
  /** Whether it has a connection now. */
  readonly connected: boolean;
  /** What the broker said when it took the latest connection. */
  readonly connack: Connack;
  /** How many incoming messages it has dropped, because they were not read in time. */
  readonly dropped: number;
  /** Resolves once it has closed for good, with the reason. It never rejects. */
  readonly closed: Promise<CloseReason>;
  /**
   * Runs enhanced authentication again, from `data`, with `onAuth` answering any challenges. It
   * rejects if the connection ends first, which is how a broker refuses. MQTT 5.
   */
  reauthenticate(data?: Uint8Array, options?: { signal?: AbortSignal }): Promise<Outcome>;
  /** Opens another user of the same connection. Channels take equal turns to send. */
  channel(): Channel;
  /** Sends what is queued, up to a deadline, and disconnects. A lasting session keeps its filters. */
  close(options?: CloseOptions): Promise<void>;
  /** Lets it keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while it is open. */
  unref(): void;
}
