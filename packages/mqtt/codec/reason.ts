import { type CloseReason, type Fault, NetroleError } from "@netrole/core";
import type { Properties } from "./properties.ts";

/** The reason codes of MQTT 5 §2.4. Those from 0x80 up are failures. */
export const Reason = {
  success: 0x00,
  disconnectWithWill: 0x04,
  noMatchingSubscribers: 0x10,
  noSubscriptionExisted: 0x11,
  continueAuthentication: 0x18,
  reauthenticate: 0x19,
  unspecifiedError: 0x80,
  malformedPacket: 0x81,
  protocolError: 0x82,
  implementationSpecificError: 0x83,
  unsupportedProtocolVersion: 0x84,
  clientIdentifierNotValid: 0x85,
  badUserNameOrPassword: 0x86,
  notAuthorized: 0x87,
  serverUnavailable: 0x88,
  serverBusy: 0x89,
  banned: 0x8a,
  serverShuttingDown: 0x8b,
  badAuthenticationMethod: 0x8c,
  keepAliveTimeout: 0x8d,
  sessionTakenOver: 0x8e,
  topicFilterInvalid: 0x8f,
  topicNameInvalid: 0x90,
  packetIdentifierInUse: 0x91,
  packetIdentifierNotFound: 0x92,
  receiveMaximumExceeded: 0x93,
  topicAliasInvalid: 0x94,
  packetTooLarge: 0x95,
  messageRateTooHigh: 0x96,
  quotaExceeded: 0x97,
  administrativeAction: 0x98,
  payloadFormatInvalid: 0x99,
  retainNotSupported: 0x9a,
  qosNotSupported: 0x9b,
  useAnotherServer: 0x9c,
  serverMoved: 0x9d,
  sharedSubscriptionsNotSupported: 0x9e,
  connectionRateExceeded: 0x9f,
  maximumConnectTime: 0xa0,
  subscriptionIdentifiersNotSupported: 0xa1,
  wildcardSubscriptionsNotSupported: 0xa2,
} as const;

/** The least reason code that is a failure. */
export const FAILURE = 0x80;

/** The reason that each CONNACK return code of MQTT 3.1.1 §3.2.2.3 stands for. */
export const RETURN_CODES: readonly number[] = [
  Reason.success,
  Reason.unsupportedProtocolVersion,
  Reason.clientIdentifierNotValid,
  Reason.serverUnavailable,
  Reason.badUserNameOrPassword,
  Reason.notAuthorized,
];

const WORDS = new Map<number, string>(
  Object.entries(Reason).map(([name, code]) => [code, name.replace(/[A-Z]/g, " $&").toLowerCase()]),
);

/** A reason code in words, such as "session taken over". */
export function describeReason(reasonCode: number): string {
  return WORDS.get(reasonCode) ?? "unknown reason";
}

/**
 * A failure that MQTT has a reason code for, whichever end found it. Its `code` is the reason's
 * name, such as `not_authorized` or `session_taken_over`.
 */
export class MqttError extends NetroleError {
  /** The MQTT 5 reason code. The failures of MQTT 3.1.1 are mapped to these. */
  readonly reasonCode: number;
  /** What the peer sent with it, such as `reasonString` or `serverReference`. */
  readonly properties: Properties;

  /** Makes the error for a reason code. */
  constructor(reasonCode: number, message: string, properties: Properties = {}) {
    super(describeReason(reasonCode).replaceAll(" ", "_"), message);
    this.reasonCode = reasonCode;
    this.properties = properties;
  }
}

/** The error for a reason code that the peer sent. `what` is a sentence without its full stop. */
export function peerError(what: string, reasonCode: number, properties?: Properties): MqttError {
  const detail = properties?.reasonString ? ` (${JSON.stringify(properties.reasonString)})` : "";
  return new MqttError(reasonCode, `${what}: ${describeReason(reasonCode)}${detail}.`, properties);
}

/** The error for bytes that are not a packet. */
export function malformed(detail: string): MqttError {
  return new MqttError(Reason.malformedPacket, `The peer sent a malformed packet: ${detail}.`);
}

/** The error for a packet that breaks a rule of the protocol. */
export function violation(detail: string, reasonCode: number = Reason.protocolError): MqttError {
  return new MqttError(reasonCode, `The peer broke the protocol: ${detail}.`);
}

/** The close reason that stands for an error. */
export function closeReason(error: MqttError, fault: Fault): CloseReason {
  return { code: error.code, fault, message: error.message, cause: error };
}

/** The error with which a broker turns a client away. */
export function refusal(reasonCode: number): MqttError {
  return new MqttError(reasonCode, `The client was refused: ${describeReason(reasonCode)}.`);
}
