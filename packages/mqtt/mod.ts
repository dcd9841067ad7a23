/**
 * MQTT 3.1.1 and 5, client and broker, over TCP, TLS and WebSocket.
 *
 * ```ts
 * import { connect, serve } from "@netrole/mqtt";
 *
 * await using server = await serve({ port: 0 });
 * await using client = await connect(`mqtt://127.0.0.1:${server.port}`);
 *
 * const readings = await client.subscribe("sensors/+/temperature", { qos: 1 });
 * await client.publish("sensors/attic/temperature", "21.5", { qos: 1 });
 * for await (const message of readings) {
 *   console.log(message.topic, message.text());
 *   break;
 * }
 * ```
 *
 * @module
 */

export { type Broker, type BrokerStats, createBroker } from "./broker/broker.ts";
export type { Store } from "./broker/journal.ts";
export type {
  AuthenticationAnswer,
  AuthenticationStep,
  BrokerClient,
  BrokerLimits,
  BrokerOptions,
  DropReport,
  SubscriptionRequest,
  Verdict,
} from "./broker/options.ts";
export {
  overWebSocket,
  serve,
  type ServeOptions,
  type Server,
  type WebSocketAccess,
} from "./broker/serve.ts";
export type {
  Channel,
  Client,
  CloseOptions,
  RequestOptions,
  SendOptions,
  SubscribeOptions,
  Subscription,
} from "./client/api.ts";
export { connect } from "./client/connect.ts";
export { ClientError } from "./client/errors.ts";
export type { ConnectOptions, ConnectProperties, MessageHandler, Will } from "./client/options.ts";
export type { Connack, Outcome } from "./codec/control.ts";
export type { QoS, Version } from "./codec/packet_type.ts";
export type { MessageProperties, Properties, UserProperties } from "./codec/properties.ts";
export { MqttError, Reason } from "./codec/reason.ts";
export type { Message, Payload, PublishOptions } from "./message.ts";
